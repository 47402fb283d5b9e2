"""The `meshloom-agent` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from io import TextIOWrapper
from typing import TYPE_CHECKING, Any

from meshloom_agent import log
from meshloom_agent.backends import BackendError
from meshloom_schemas.errors import InputError

if TYPE_CHECKING:
    from meshloom_agent.config import Config
    from meshloom_agent.shell import Shell

_SETUP_OPTIONS = ("apply", "undo", "country", "mesh_id", "passphrase_file", "open", "dns", "radio")
_COMMANDS = """commands:
  run     report to the controller and follow its plan (the default)
  check   check the config, and the password and certificates that it names
  setup   print the settings that this router needs; --apply makes them
  doctor  name whatever this router lacks
  clean   remove all that the agent added; stop the agent first
"""


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0, with 1 if the router is at fault, or with 2 if the config or the command is."""
    options = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, TextIOWrapper):
        # A name from the config must not crash a command on a terminal that takes only ASCII.
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, _kind, file, *_: log.warning(f"{file}: {message}")
    try:
        status = _execute(options)
    except ModuleNotFoundError as error:
        from meshloom_agent.packages import missing_module

        status = _fail(missing_module(error.name or str(error)), 1)
    except BackendError as error:
        status = _fail(str(error), 1)
    except InputError as error:
        status = _fail(str(error), 2)
    sys.exit(status)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="meshloom-agent",
        description="Meshloom's daemon for a mesh router.",
        epilog=_COMMANDS,
        # With a width, argparse does not import shutil to ask the terminal.
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, width=80),
        allow_abbrev=False,
    )
    commands = ("run", "check", "setup", "doctor", "clean")
    parser.add_argument("command", nargs="?", choices=commands, default="run", help="see below")
    parser.add_argument(
        "--config", default="/etc/meshloom/agent.toml", metavar="FILE", help="default: %(default)s"
    )
    parser.add_argument("--dry-run", action="store_true", help="print changes, and make none")
    _add_setup_options(parser)
    return parser


def _add_setup_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("options of setup")
    action, secret = group.add_mutually_exclusive_group(), group.add_mutually_exclusive_group()
    action.add_argument("--apply", action="store_true", help="make the changes, instead of printing them")
    action.add_argument("--undo", action="store_true", help="take back all that --apply changed")
    group.add_argument("--country", metavar="CODE", help="where the router stands, such as DE")
    group.add_argument("--mesh-id", metavar="NAME", help="the same on every router; default: meshloom")
    secret.add_argument("--passphrase-file", metavar="FILE", help="holds the mesh's SAE passphrase")
    secret.add_argument("--open", action="store_true", help="a mesh without encryption")
    many: dict[str, Any] = {"action": "append", "default": []}
    group.add_argument("--dns", metavar="ADDRESS", help="OpenWrt: a DNS server for dnsmasq to ask", **many)
    group.add_argument(
        "--radio", metavar="NAME=RADIO", help="OpenWrt: take a radio over, as in mesh0=radio1", **many
    )


def _execute(options: argparse.Namespace) -> int:
    # Imported here, so that a module that the router lacks is named with its package.
    from pathlib import Path

    from meshloom_agent.config import load
    from meshloom_agent.shell import DryRunShell, Shell

    command = options.command
    if options.dry_run and command in ("check", "doctor"):
        raise InputError(f"--dry-run goes with run, clean and setup, not with {command}")
    if command != "setup" and (given := [name for name in _SETUP_OPTIONS if getattr(options, name)]):
        raise InputError(f"--{given[0].replace('_', '-')} goes with setup, not with {command}")
    config, shell = load(Path(options.config)), DryRunShell() if options.dry_run else Shell()
    if command == "check":
        from meshloom_agent.daemon.credentials import load_credentials

        load_credentials(config.mqtt)
        print(f"{options.config} is valid: node {config.settings.node}, on {', '.join(config.port_names)}")
    elif command == "doctor":
        from meshloom_agent.doctor.checks import examine

        return 0 if examine(config, shell) else 1
    elif command == "setup":
        from meshloom_agent.setup.command import run
        from meshloom_agent.setup.steps import Router

        run(Router(config, shell), options)
    elif command == "clean":
        _clean(config, shell, options.dry_run)
    else:
        _run(config, shell)
    return 0


def _clean(config: "Config", shell: "Shell", dry_run: bool) -> None:
    from meshloom_agent.daemon.run_dir import RunDir
    from meshloom_agent.router import forwarder_for, linux_radios_for, shaper_for

    with RunDir(config.run_dir) as run_dir:
        shaper_for(config, shell).remove()
        forwarder_for(config, shell).remove()
        if not dry_run:
            run_dir.forget()
            print("removed the agent's routes, rules and settings; radios stay on their channels")
        for result in () if config.medium else linux_radios_for(config, shell).restore_widths():
            print(f"afterwards: {result}" if dry_run else result)


def _run(config: "Config", shell: "Shell") -> None:
    from meshloom_agent.daemon.lean_paho import import_paho
    from meshloom_agent.daemon.run_dir import RunDir

    with RunDir(config.run_dir) as run_dir:
        import_paho()
        from meshloom_agent.daemon.main import Daemon

        Daemon(config, shell, run_dir).run()


def _fail(text: str, status: int) -> int:
    print(f"meshloom-agent: {text}", file=sys.stderr)
    return status
