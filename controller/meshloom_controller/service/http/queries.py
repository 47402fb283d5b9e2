"""The routes that only read."""

import asyncio
import re

from aiohttp import web
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4

from meshloom_controller.exporters.netjson import network_graph
from meshloom_controller.map import live_page
from meshloom_controller.rollout.changes import describe_changes
from meshloom_controller.service.control_loop import ControlLoop
from meshloom_controller.service.http.replies import Failure, large_reply, reply
from meshloom_controller.service.http.status import committed_before, current_record, status_of, stored_record
from meshloom_controller.service.metrics.page import MetricsPage
from meshloom_controller.service.store import Store
from meshloom_controller.state.records import PlanRecord


class Queries:
    def __init__(self, control: ControlLoop) -> None:
        self._control = control
        self._metrics = MetricsPage(control)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", self.page),
            web.get("/healthz", self.health),
            web.get("/readyz", self.readiness),
            web.get("/metrics", self.metrics),
            web.get("/api/status", self.status),
            web.get("/api/nodes", self.nodes),
            web.get("/api/links", self.links),
            web.get("/api/traffic", self.traffic),
            web.get("/api/scenario", self.scenario),
            web.get("/api/plan", self.plan),
            web.get("/api/history", self.history),
            web.get("/api/history/{id}", self.record),
            web.get("/api/diff", self.diff),
            web.get("/api/netjson", self.netjson),
        ]

    async def page(self, _: web.Request) -> web.Response:
        return web.Response(text=await asyncio.to_thread(live_page), content_type="text/html")

    async def health(self, _: web.Request) -> web.Response:
        return _verdict([] if self._control.is_alive else ["the control loop is stuck"])

    async def readiness(self, _: web.Request) -> web.Response:
        return _verdict(status_of(self._control)["problems"])

    async def metrics(self, _: web.Request) -> web.Response:
        return web.Response(
            body=await self._metrics.text(), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        )

    async def status(self, _: web.Request) -> web.Response:
        return reply(status_of(self._control))

    async def nodes(self, _: web.Request) -> web.Response:
        view = self._control.view()
        return await large_reply(lambda: view.nodes)

    async def links(self, _: web.Request) -> web.Response:
        view = self._control.view()
        return await large_reply(lambda: view.links)

    async def traffic(self, _: web.Request) -> web.Response:
        view = self._control.view()
        return await large_reply(lambda: view.traffic)

    async def scenario(self, _: web.Request) -> web.Response:
        record = self._current()
        return _naming(record, await large_reply(record.scenario.to_data))

    async def plan(self, _: web.Request) -> web.Response:
        record = self._current()
        return _naming(record, await large_reply(record.plan.to_data))

    async def history(self, _: web.Request) -> web.Response:
        summaries = await self._control.store.call(Store.history)
        return await large_reply(lambda: summaries)

    async def record(self, request: web.Request) -> web.Response:
        record = await stored_record(self._control, _plan_id(request.match_info["id"]))
        return await large_reply(
            lambda: {part: getattr(record, part).to_data() for part in ("summary", "scenario", "plan")}
        )

    async def diff(self, request: web.Request) -> web.Response:
        control, query = self._control, request.query
        if "to" in query:
            after = await stored_record(control, _plan_id(query["to"]))
        else:
            after = control.core.proposed or self._current()
        before: PlanRecord | None
        if "from" in query:
            before = await stored_record(control, _plan_id(query["from"]))
        else:
            before = await committed_before(control, after.summary.id)
        ends = {"from": before and before.summary.id, "to": after.summary.id}
        return await large_reply(lambda: ends | {"changes": describe_changes(before, after)})

    async def netjson(self, _: web.Request) -> web.Response:
        view, record = self._control.view(), current_record(self._control.core)
        return await large_reply(lambda: network_graph(view, record.plan if record else None))

    def _current(self) -> PlanRecord:
        record = current_record(self._control.core)
        if record is None:
            raise Failure(503, "there is no plan yet")
        return record


def _verdict(problems: list[str]) -> web.Response:
    return web.Response(text="\n".join(problems or ["ok"]) + "\n", status=503 if problems else 200)


def _naming(record: PlanRecord, response: web.Response) -> web.Response:
    response.headers["Meshloom-Plan-Id"] = str(record.summary.id)
    return response


def _plan_id(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,15}", text):
        raise Failure(400, f"a plan's id is a whole number, not {text[:40]!r}")
    return int(text)
