"""Listening, and the checks that every request passes."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from ipaddress import ip_address

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from meshloom_controller.commands import Refused, RefusedForNow
from meshloom_controller.service.control_loop import ControlLoop
from meshloom_controller.service.http.changes import Changes
from meshloom_controller.service.http.queries import Queries
from meshloom_controller.service.http.replies import Failure, reply
from meshloom_controller.service.logs import SILENT, Throttle
from meshloom_controller.service.loops import loop_on_a_thread, run_on
from meshloom_controller.service.store import StoreError
from meshloom_schemas.config import HttpConfig
from meshloom_schemas.errors import InputError

log = structlog.get_logger()

MAX_BODY_BYTES = 16 * 1024
ANSWERED_AT_ONCE = ("/metrics", "/healthz")
"""These do not wait for the control loop, one step of which can take a second on a large mesh."""
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


@asynccontextmanager
async def serving(
    control: ControlLoop, token: Callable[[], str], routes: Iterable[web.AbstractRouteDef]
) -> AsyncIterator[int]:
    """Serve until the block ends, and yield the port."""
    config = control.config.http
    app = web.Application(middlewares=[_errors_as_json()], client_max_size=MAX_BODY_BYTES)
    bound: list[str] = []
    app.middlewares.append(_only_this_site(config.host, bound))
    app.middlewares.append(_handing_over_to(asyncio.get_running_loop()))
    app.add_routes([*Queries(control).routes(), *Changes(control, token).routes(), *routes])
    runner = web.AppRunner(app, access_log=None, logger=SILENT, shutdown_timeout=1, keepalive_timeout=75)
    async with loop_on_a_thread("http") as loop:
        try:
            yield await run_on(loop, _listen(runner, config, bound))
        finally:
            await run_on(loop, runner.cleanup())


async def _listen(runner: web.AppRunner, config: HttpConfig, bound: list[str]) -> int:
    await runner.setup()
    try:
        await web.TCPSite(runner, config.host, config.port).start()
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"http: cannot listen on {config.host}:{config.port}: {cause}") from None
    bound += [address[0] for address in runner.addresses]
    if not _all_loopback(bound):
        log.warning("HTTP listens beyond loopback, without TLS; reading needs no token", host=config.host)
    return int(runner.addresses[0][1])


def _handing_over_to(control_loop: asyncio.AbstractEventLoop) -> Middleware:
    """Run handlers where the controller's state lives, so that it needs no lock."""

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        async def handle() -> web.StreamResponse:
            return await handler(request)

        if request.path in ANSWERED_AT_ONCE:
            return await handle()
        await request.read()  # Only this loop may touch the socket. The request keeps the body.
        return await run_on(control_loop, handle())

    return middleware


def _errors_as_json() -> Middleware:
    throttle = Throttle(10)

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            response = await handler(request)
        except Exception as error:
            status, text = _explain(error)
            may_pass = status == 503 or isinstance(error, RefusedForNow)
            response = reply({"error": text} | ({"retry": True} if may_pass else {}), status)
            if isinstance(error, web.HTTPMethodNotAllowed):
                response.headers["Allow"] = error.headers["Allow"]
            if status == 401:
                response.headers["WWW-Authenticate"] = "Bearer"
            if status in (401, 403, 500):
                skipped = throttle.admit((status, request.remote), time.monotonic())
                if skipped is not None:
                    write = log.exception if status == 500 else log.warning
                    write("request failed", status=status, client=request.remote, cause=text, **skipped)
        for name, value in HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    return middleware


def _explain(error: Exception) -> tuple[int, str]:
    match error:
        case Failure():
            return error.status, str(error)
        case web.HTTPException():
            return error.status, error.reason
        case StoreError():
            return 503, str(error)
        case InputError() | web.RequestPayloadError():
            return 400, str(error)
        case Refused():
            return 409, str(error)
    return 500, "a fault in the controller; its log has the details"


def _only_this_site(own_name: str, bound: list[str]) -> Middleware:
    """Keep out other sites' pages, which an operator's browser would let reach a loopback port."""

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "localhost").lower()
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        # DNS rebinding needs a name, so any address will do.
        if _all_loopback(bound) and name not in ("localhost", own_name.lower()) and not _is_address(name):
            raise Failure(403, "unknown Host; use localhost or an IP address")
        origin = request.headers.get("Origin")
        if request.method not in ("GET", "HEAD") and origin and origin.lower().partition("://")[2] != host:
            raise Failure(403, "a page from another site may not change anything")
        return await handler(request)

    return middleware


def _all_loopback(addresses: list[str]) -> bool:
    return all(ip_address(address).is_loopback for address in addresses)


def _is_address(name: str) -> bool:
    try:
        ip_address(name)
    except ValueError:
        return False
    return True
