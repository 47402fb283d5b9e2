"""The routes that change something: POST /api/commands/NAME, with a token."""

import hmac
import json
from collections.abc import Callable
from typing import Annotated, Any

from aiohttp import web
from pydantic import Field

from meshloom_controller.commands import (
    AddDemand,
    Approve,
    Command,
    Drain,
    Forget,
    Pause,
    PinRadio,
    Refused,
    RemoveDemand,
    RollBack,
    TakeOver,
)
from meshloom_controller.service.control_loop import ControlLoop
from meshloom_controller.service.http.replies import Failure, reply
from meshloom_controller.service.http.status import committed_before, status_of, stored_record
from meshloom_controller.state.records import PlanRecord
from meshloom_schemas.base import Channel, Id, Model, NotBoolean
from meshloom_schemas.config import OperatorDemand
from meshloom_schemas.files import validate

PlanId = Annotated[int, Field(ge=0, le=2**53), NotBoolean]


class _EmptyBody(Model):
    pass


class _Demand(Model):
    id: Id


class _Node(Model):
    node: Id


class _Radio(_Node):
    radio: Id


class _Pin(_Radio):
    channel: Channel


class _Approval(Model):
    plan_id: PlanId


class _Rollback(Model):
    plan_id: PlanId | None = None


COMMANDS: dict[str, tuple[type[Model], Callable[[Any], Command]]] = {
    "add-demand": (OperatorDemand, AddDemand),
    "remove-demand": (_Demand, lambda body: RemoveDemand(body.id)),
    "pin": (_Pin, lambda body: PinRadio(body.node, body.radio, body.channel)),
    "unpin": (_Radio, lambda body: PinRadio(body.node, body.radio, None)),
    "drain": (_Node, lambda body: Drain(body.node)),
    "undrain": (_Node, lambda body: Drain(body.node, drained=False)),
    "pause": (_EmptyBody, lambda _: Pause()),
    "resume": (_EmptyBody, lambda _: Pause(paused=False)),
    "approve": (_Approval, lambda body: Approve(body.plan_id)),
    "forget": (_Node, lambda body: Forget(body.node)),
    "take-over": (_EmptyBody, lambda _: TakeOver()),
}


class Changes:
    """Handles the requests that carry a command."""

    def __init__(self, control: ControlLoop, token: Callable[[], str]) -> None:
        self._control = control
        self._token = token

    def routes(self) -> list[web.RouteDef]:
        return [web.post("/api/commands/{name}", self.change)]

    async def change(self, request: web.Request) -> web.Response:
        self._authorise(request)
        await self._control.command(await self._command(request.match_info["name"], await _body(request)))
        return reply(status_of(self._control))

    def _authorise(self, request: web.Request) -> None:
        scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            raise Failure(401, "a change needs the header 'Authorization: Bearer TOKEN'")
        if not hmac.compare_digest(offered.strip().encode(errors="backslashreplace"), self._token().encode()):
            raise Failure(401, "wrong token")

    async def _command(self, name: str, body: object) -> Command:
        if name == "rollback":
            return RollBack(await self._earlier_plan(validate(_Rollback, body, name).plan_id))
        if name not in COMMANDS:
            raise Failure(404, f"no such command; there are {', '.join(COMMANDS)} and rollback")
        shape, make = COMMANDS[name]
        return make(validate(shape, body, name))

    async def _earlier_plan(self, plan_id: int | None) -> PlanRecord:
        if plan_id is not None:
            return await stored_record(self._control, plan_id)
        running = self._control.core.running
        record = await committed_before(self._control, running.summary.id) if running else None
        if record is None:
            raise Refused("the history has no earlier plan that ran")
        return record


async def _body(request: web.Request) -> object:
    try:
        return json.loads(await request.read() or b"{}")
    except (ValueError, RecursionError) as error:
        raise Failure(400, f"the body is not JSON: {error}") from None
