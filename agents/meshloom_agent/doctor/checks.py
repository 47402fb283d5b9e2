"""Runs all checks. Those of Python, the kernel, the system's settings and the broker are here."""

import os
import socket
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from meshloom_agent.backends import BackendError
from meshloom_agent.config import Config
from meshloom_agent.daemon.credentials import load_credentials
from meshloom_agent.daemon.lean_paho import import_paho
from meshloom_agent.daemon.sockets import cause_of
from meshloom_agent.doctor.findings import NOTE, OK, PROBLEM, Findings
from meshloom_agent.doctor.ports import check_ports
from meshloom_agent.packages import missing_module
from meshloom_agent.router import forwarder_for, shaper_for
from meshloom_agent.setup.debian import manager_steps
from meshloom_agent.setup.openwrt import openwrt_steps
from meshloom_agent.setup.steps import Choices, Router
from meshloom_agent.shell import Shell
from meshloom_schemas.errors import InputError
from meshloom_schemas.tls import explain_failure

_REFUSAL_S = 2.0


def examine(config: Config, shell: Shell) -> bool:
    """Print each finding, and return whether the agent can work here."""
    problems = 0
    for check in _python, _run_dir, _forwarding, _shaping, _settings, check_ports, check_broker:
        for verdict, text in check(config, shell):
            print(f"{verdict:8}{text}", flush=True)
            problems += verdict == PROBLEM
    print(f"Problems to mend: {problems}" if problems else "This router has all that the agent needs.")
    return not problems


def _python(_config: Config, _shell: Shell) -> Findings:
    try:
        import_paho()
    except ModuleNotFoundError as error:
        yield PROBLEM, missing_module(error.name or "paho")
        return
    version = import_module("paho.mqtt").__version__
    if tuple(map(int, version.split(".")[:2])) < (1, 6):
        yield (
            PROBLEM,
            f"paho-mqtt {version} is older than 1.6: upgrade it, or use the zipapp, which holds one",
        )
    else:
        yield OK, f"paho-mqtt {version}"


def _run_dir(config: Config, _shell: Shell) -> Findings:
    folder = config.run_dir.resolve()
    mounts = [
        line.split()[1:3] for line in Path("/proc/self/mounts").read_text(errors="replace").splitlines()
    ]
    # Of mounts on one point, the last is on top.
    holding = [
        (len(point), at, kind) for at, (point, kind) in enumerate(mounts) if folder.is_relative_to(point)
    ]
    kind = max(holding, default=(0, 0, "an unknown file system"))[2]
    if not os.access(next(each for each in (folder, *folder.parents) if os.access(each, os.F_OK)), os.W_OK):
        yield PROBLEM, f"run_dir {folder} cannot be written: run as root, or choose another"
    elif kind in ("tmpfs", "ramfs"):
        yield OK, f"run_dir {folder} is in memory"
    else:
        yield NOTE, f"run_dir {folder} is on {kind}, where it wears flash and outlives a reboot: use a tmpfs"


def _forwarding(config: Config, shell: Shell) -> Findings:
    lacks = forwarder_for(config, shell).diagnose()
    yield from ((PROBLEM if lack.fatal else NOTE, lack.text) for lack in lacks)
    if not lacks:
        yield OK, "the kernel forwards by labels and by SRv6"


def _shaping(config: Config, shell: Shell) -> Findings:
    lacks = shaper_for(config, shell).diagnose() if config.shaping else ["shaping is off in the config"]
    yield from ((NOTE, lack) for lack in lacks)
    if not lacks:
        yield OK, "the kernel shapes traffic, with fq_codel"


def _settings(config: Config, shell: Shell) -> Findings:
    return iter(()) if config.medium else check_settings(Router(config, shell))


def check_settings(router: Router) -> Findings:
    """Yield what `setup` would mend. Outside OpenWrt the operator may run wpa_supplicant in any way."""
    try:
        steps = list(openwrt_steps(router, Choices()) if router.is_openwrt else manager_steps(router))
    except BackendError as error:
        yield PROBLEM, f"cannot read the router's settings: {error}"
        return
    for step in steps:
        remedy = "; ".join(step.by_hand) or "run `meshloom-agent setup`" + (
            f", and {step.needs}" if step.needs else ""
        )
        yield PROBLEM if step.essential else NOTE, f"{step.finding}: {remedy}"
    if router.is_openwrt and not steps:
        yield OK, "OpenWrt's packages, radios, firewall and DNS are set up for the mesh"


def check_broker(config: Config, _shell: Shell) -> Findings:
    mqtt = config.mqtt
    name = f"the broker at {mqtt.host} port {mqtt.port}"
    try:
        tls = load_credentials(mqtt).tls
    except InputError as error:
        yield PROBLEM, str(error)
        return
    if config.settings.in_band:
        yield NOTE, f"{name} is reached through neighbours, which only the running agent can try"
        return
    try:
        # As bytes, because text would need the idna codec.
        with socket.create_connection((mqtt.host.encode(), mqtt.port), 5) as sock:  # type: ignore[arg-type]
            if tls:
                with tls.wrap_socket(sock, server_hostname=mqtt.host.encode()) as secured:
                    _await_refusal(secured)
    except OSError as error:
        yield (
            PROBLEM,
            f"cannot connect to {name}: {explain_failure(cause_of(error)) if tls else cause_of(error)}",
        )
    else:
        yield OK, f"{name} answers" + (", with a valid certificate" if tls else ", without TLS")


def _await_refusal(secured: socket.socket) -> None:
    """Under TLS 1.3 a refusal of our certificate follows the handshake, and acceptance is silent."""
    secured.settimeout(_REFUSAL_S)
    with suppress(TimeoutError):
        if not secured.recv(1):
            raise ConnectionError("EOF")
