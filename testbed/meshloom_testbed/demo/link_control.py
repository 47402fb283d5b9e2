"""The HTTP routes with which the map cuts and restores a simulated link."""

import secrets
from collections.abc import Callable

from aiohttp import web

from meshloom_controller.service.http.replies import reply
from meshloom_controller.state.links import ends_of
from meshloom_testbed.simulated.air import Air


class LinkControl:
    def __init__(self, air: Air, say: Callable[[str], None]) -> None:
        self._air = air
        self._say = say
        # Only pages of the same origin can read this token, and it is valid only for these routes.
        self._token = secrets.token_urlsafe(16)

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/api/demo", self._state), web.post("/api/demo/link", self._change)]

    def set_cut(self, a: str, b: str, cut: bool) -> None:
        if cut:
            self._air.cut.add(ends_of(a, b))
        else:
            self._air.cut.discard(ends_of(a, b))
        self._say(f"{'Cutting' if cut else 'Restoring'} the link {a} - {b}.")

    async def _state(self, _: web.Request) -> web.Response:
        return reply({"token": self._token, "cut": sorted(self._air.cut)})

    async def _change(self, request: web.Request) -> web.Response:
        offered = request.headers.get("Authorization", "").encode(errors="replace")
        if not secrets.compare_digest(offered, f"Bearer {self._token}".encode()):
            return reply({"error": "this needs the token that /api/demo gives"}, 401)
        try:
            body = await request.json()
        except (ValueError, LookupError, RecursionError):
            body = None
        match body:
            case {"source": str(a), "target": str(b), "cut": bool(cut)} if self._air.has_link(a, b):
                self.set_cut(a, b, cut)
                return await self._state(request)
        return reply({"error": "expected the source and target of a link, and cut as true or false"}, 400)
