"""The daemon as a process of its own: signals, logging, reloading and systemd."""

import asyncio
import signal
from pathlib import Path

import structlog

from meshloom_controller.service.daemon import Daemon
from meshloom_controller.service.logs import OUTPUT, configure_logging
from meshloom_controller.service.settings import load_config
from meshloom_controller.service.systemd import Notifier
from meshloom_controller.service.tuning import tidy_memory, tune_interpreter
from meshloom_schemas.errors import InputError

log = structlog.get_logger()


async def run(path: Path, *, take_over: bool) -> None:
    config = load_config(path)
    configure_logging(config.log_level, config.log_format)
    tune_interpreter()
    systemd = Notifier()
    daemon = Daemon(config, take_over=take_over)
    reload_asked = asyncio.Event()
    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, daemon.stop)
    loop.add_signal_handler(signal.SIGINT, daemon.stop)
    loop.add_signal_handler(signal.SIGHUP, reload_asked.set)
    async with daemon, asyncio.TaskGroup() as tasks:
        daemon.control.warning_sources.append(OUTPUT.warnings)
        log.info("controller started", url=daemon.url, state_dir=str(config.state_dir))
        systemd.send("READY=1")
        background = [
            tasks.create_task(_reload_when(reload_asked, daemon, path, systemd), name="reload"),
            tasks.create_task(tidy_memory(lambda: daemon.core.is_changing), name="tidy"),
        ]
        if systemd.watchdog_s:
            background.append(tasks.create_task(_feed_watchdog(daemon, systemd), name="watchdog"))
        await daemon.wait()
        systemd.send("STOPPING=1")
        for task in background:
            task.cancel()
    log.info("controller stopped; routers keep their channels and routes")


async def _reload_when(asked: asyncio.Event, daemon: Daemon, path: Path, systemd: Notifier) -> None:
    warnings: list[str] = []
    daemon.control.warning_sources.append(lambda: warnings)
    while True:
        await asked.wait()
        asked.clear()
        systemd.reloading()
        try:
            waiting = daemon.reconfigure(await asyncio.to_thread(load_config, path))
        except InputError as error:
            daemon.control.counters.config_valid.set(0)
            log.error("reload failed; the old config stays", error=str(error))
            warnings = [
                f"the config was not reloaded, so the old one is in force: {' '.join(str(error).split())}"
            ]
        else:
            daemon.control.counters.config_valid.set(1)
            configure_logging(daemon.config.log_level, daemon.config.log_format)
            log.info("config reloaded")
            warnings = [f"the config's new {key} needs a restart of the controller" for key in waiting]
            if waiting:
                log.warning("some changes need a restart", keys=", ".join(waiting))
        systemd.send("READY=1")


async def _feed_watchdog(daemon: Daemon, systemd: Notifier) -> None:
    while True:
        if daemon.control.is_alive:
            systemd.send("WATCHDOG=1")
        await asyncio.sleep(systemd.watchdog_s / 4)
