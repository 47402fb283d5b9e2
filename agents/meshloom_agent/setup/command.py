"""Print the steps, carry them out, or undo them."""

import re
import time
from argparse import Namespace
from ipaddress import ip_address
from pathlib import Path

from meshloom_agent.backends import BackendError
from meshloom_agent.daemon.credentials import read_secret
from meshloom_agent.setup.debian import debian_steps
from meshloom_agent.setup.first_channel import country_in_force
from meshloom_agent.setup.openwrt import openwrt_steps
from meshloom_agent.setup.script import comment, script
from meshloom_agent.setup.steps import Choices, Router, Step
from meshloom_agent.setup.store import Store
from meshloom_agent.setup.undo import UndoRecord
from meshloom_schemas.errors import InputError

RECORD_NAME = "setup-undo.json"
COUNTRY_WAIT_S = 5.0
_QUOTABLE = r"[ !#-\[\]-~]"
"""OpenWrt and wpa_supplicant put these values between double quotes, with no way to escape one."""


def run(router: Router, options: Namespace) -> None:
    record_path = Path(options.config).with_name(RECORD_NAME)
    if options.undo:
        _undo(router, UndoRecord(record_path), dry_run=options.dry_run)
        return
    choices = _choices(options, router)
    steps = _steps(router, choices)
    if options.apply and not options.dry_run:
        _apply(router, choices, steps, UndoRecord(record_path))
        return
    _print(steps)
    if any(step.changes for step in steps):
        print(comment("Nothing was changed. Add --apply to make these changes; --undo takes them back."))
    elif not any(step.essential for step in steps):
        print(comment("This router is set up."))


def _steps(router: Router, choices: Choices) -> list[Step]:
    if router.config.medium:
        raise InputError("setup is for real routers, and this config names an emulated medium")
    return list((openwrt_steps if router.is_openwrt else debian_steps)(router, choices))


def _apply(router: Router, choices: Choices, steps: list[Step], record: UndoRecord) -> None:
    _require_ready(steps)
    store = Store(router)
    store.require_no_pending([change for step in steps for change in step.changes])
    if choices.country and any(each.role != "wired" for each in router.config.interfaces):
        steps = _steps_in_country(router, choices, choices.country)
    changes = [change for step in steps for change in step.changes]
    _print(steps)
    if not changes:
        print(comment("This router is set up. Nothing was changed."))
        return
    record.add(changes, store)
    try:
        store.write(changes)
    except BackendError as error:
        raise BackendError(f"{error}. Mend that and apply again, or take all back with --undo") from None
    print(comment("Done. Check the result with `meshloom-agent doctor`; --undo takes it back."))


def _steps_in_country(router: Router, choices: Choices, country: str) -> list[Step]:
    """Only the kernel knows a country's rules, and only once that country is set."""
    before = country_in_force(router)
    if before != country:
        router.shell.change(["iw", "reg", "set", country])
    try:
        deadline = time.monotonic() + COUNTRY_WAIT_S
        while country_in_force(router) != country:
            if time.monotonic() >= deadline:
                raise BackendError(
                    f"the kernel did not take the country {country}: check the code, and wireless-regdb"
                )
            time.sleep(0.1)
        steps = _steps(router, choices)
        _require_ready(steps)
    except (BackendError, InputError):
        router.shell.change(["iw", "reg", "set", before or "00"])
        raise
    return steps


def _require_ready(steps: list[Step]) -> None:
    if by_hand := [step for step in steps if step.by_hand]:
        _print(by_hand)
        raise BackendError("nothing was changed: setup installs no packages, so run the commands above first")
    if unanswered := [f"{step.finding}: {step.needs}" for step in steps if step.needs and step.essential]:
        raise InputError("nothing was changed:\n  " + "\n  ".join(unanswered))


def _undo(router: Router, record: UndoRecord, *, dry_run: bool) -> None:
    if not record:
        print(comment(f"There is nothing to undo: no change is recorded in {record.path}."))
        return
    store = Store(router)
    changes, edited = record.reversal(store)
    kept = [Step(f"{place} was changed after setup, and stays as it is") for place in edited]
    store.require_no_pending(changes)
    _print([*kept, Step("put back what setup changed", tuple(changes))])
    if not dry_run:
        store.write(changes)
        record.discard()


def _print(steps: list[Step]) -> None:
    # At once, because the changes may cut the operator's connection.
    for line in script(steps):
        print(line, flush=True)


def _choices(options: Namespace, router: Router) -> Choices:
    if options.country and not re.fullmatch("[A-Za-z]{2}", options.country):
        raise InputError(f"--country: {options.country!r} is no country code of two letters, such as DE")
    if options.mesh_id is not None and not re.fullmatch(_QUOTABLE + "{1,32}", options.mesh_id):
        raise InputError("--mesh-id: use 1 to 32 ASCII characters, without double quotes or backslashes")
    passphrase = options.passphrase_file and read_secret(Path(options.passphrase_file), "--passphrase-file")
    if passphrase and passphrase != passphrase.strip():
        raise InputError("--passphrase-file: the passphrase begins or ends with a space; take that out")
    if passphrase and not re.fullmatch(_QUOTABLE + "{8,63}", passphrase):
        raise InputError(
            "--passphrase-file: use 8 to 63 ASCII characters, without double quotes or backslashes"
        )
    for each in router.config.interfaces:
        if each.mesh_id and (passphrase or options.mesh_id not in (None, each.mesh_id)):
            raise InputError(
                f"the config's mesh_id joins {each.name} to the open mesh {each.mesh_id!r}: take it out first"
            )
    if wrong := [each for each in options.radio if each.count("=") != 1]:
        raise InputError(f"--radio: write {wrong[0]!r} as INTERFACE=RADIO, such as mesh0=radio1")
    try:
        dns = tuple(dict.fromkeys(str(ip_address(each)) for each in options.dns))
    except ValueError as error:
        raise InputError(f"--dns: {error}") from None
    return Choices(
        country=options.country and options.country.upper(),
        mesh_id=options.mesh_id,
        passphrase=passphrase,
        open=options.open,
        dns=dns,
        radios=dict(each.split("=") for each in options.radio),
    )
