"""The controller with its store, solver, broker connection and HTTP server, in the caller's event loop."""

import asyncio
import secrets
import time
from collections.abc import Callable, Coroutine, Iterable
from contextlib import AsyncExitStack
from typing import Any, Self

from aiohttp import web

from meshloom_controller.commands import Command
from meshloom_controller.control.controller import Controller
from meshloom_controller.effects import Event
from meshloom_controller.service.control_loop import ControlLoop
from meshloom_controller.service.http.server import serving
from meshloom_controller.service.ownership import give_to_folder_owner
from meshloom_controller.service.secrets import create_token, read_token
from meshloom_controller.service.settings import check_secrets, reloaded, state_folder, token_path, url_of
from meshloom_controller.service.store import Store
from meshloom_controller.service.tasks import end
from meshloom_controller.service.workers import solver_worker, store_worker
from meshloom_controller.state.records import Memory
from meshloom_schemas.config import ControllerConfig


class Daemon:
    """Runs for the length of an `async with` block. Signals and the set-up of logging are the caller's.

    `routes` are served beside the daemon's own. They get the Host and Origin checks, but no token check.
    """

    core: Controller
    control: ControlLoop
    http_port: int
    token: str

    def __init__(
        self,
        config: ControllerConfig,
        *,
        take_over: bool = False,
        on_event: Callable[[Event], None] | None = None,
        routes: Iterable[web.AbstractRouteDef] = (),
    ) -> None:
        self.config = config
        self._take_over = take_over
        self._on_event = on_event
        self._routes = routes
        self._stopped = asyncio.Event()

    async def __aenter__(self) -> Self:
        check_secrets(self.config)
        async with AsyncExitStack() as stack:
            await self._assemble(stack)
            self.token = _token_of(self.config)
            self.http_port = await stack.enter_async_context(
                serving(self.control, lambda: self.token, self._routes)
            )
            self._supervise(stack, "steps", self.control.run_steps())
            self._supervise(stack, "solves", self.control.run_solves())
            self._supervise(stack, "layouts", self.control.run_layouts())
            self._supervise(stack, "allocations", self.control.run_allocations())
            self._supervise(stack, "mqtt", self.control.broker.run())
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    @property
    def url(self) -> str:
        return url_of(self.config.http.host, self.http_port)

    def stop(self) -> None:
        self._stopped.set()

    async def wait(self) -> None:
        """Return after `stop`, or when a part has crashed. Leaving the block then raises its error."""
        await self._stopped.wait()

    async def command(self, command: Command) -> None:
        """Return once the change is stored. Raises Refused or StoreError."""
        await self.control.command(command)

    def reconfigure(self, config: ControllerConfig) -> list[str]:
        """Take all that can change while running, or nothing. Return the keys that need a restart."""
        check_secrets(config)
        config, waiting = reloaded(self.config, config)
        token = _token_of(config)
        self.control.reconfigure(config)
        self.control.broker.sends_limits = config.forwarding.shaping
        self.config, self.token = config, token
        return waiting

    async def _assemble(self, stack: AsyncExitStack) -> None:
        store = await stack.enter_async_context(store_worker(state_folder(self.config)))
        stored = await store.call(Store.load)
        solver = await stack.enter_async_context(solver_worker())
        instance = secrets.token_hex(8)
        self.core = Controller(
            self.config,
            stored.memory or Memory(controller=secrets.token_hex(8)),
            stored.running,
            instance=instance,
            now=time.monotonic(),
            take_over=self._take_over,
            interrupted=stored.interrupted,
        )
        self.control = ControlLoop(self.config, self.core, instance, store, solver, self._on_event)
        self.control.warning_sources.append(lambda: self.control.broker.warnings)
        self.control.broker.sends_limits = self.config.forwarding.shaping

    def _supervise(self, stack: AsyncExitStack, name: str, work: Coroutine[Any, Any, object]) -> None:
        task = asyncio.create_task(work, name=name)
        task.add_done_callback(lambda _: self.stop())
        stack.push_async_callback(end, task)


def _token_of(config: ControllerConfig) -> str:
    path = token_path(config)
    if config.http.token_file is None:
        if not path.exists():
            create_token(path)
        give_to_folder_owner(path)
    return read_token(path)
