"""Reads and writes the settings that a `Change` names: UCI options, files and systemd units."""

import os
import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from meshloom_agent import uci
from meshloom_agent.backends import BackendError
from meshloom_agent.setup.steps import Change, Router

_IDENTIFYING_OPTIONS = ("name", "src", "dest", "ssid")


class UciPackage:
    """One UCI package, and the changes that would give its options certain values."""

    def __init__(self, router: Router, name: str) -> None:
        self._name = name
        self._created: set[str] = set()
        self.exists = router.path(f"/etc/config/{name}").exists()
        self._package = uci.read(router.shell, name) if self.exists else uci.Package()
        self.sections, self.of_type = self._package.sections, self._package.of_type

    def differences(self, section: uci.Section, **wanted: uci.Value | None) -> tuple[Change, ...]:
        place = f"{self._name}.{section.name}"
        is_new = section.name not in self.sections and section.name not in self._created
        creation = [Change("uci", place, section.kind)] if is_new else []
        self._created.add(section.name)
        options = [
            Change("uci", f"{place}.{option}", value, identity_of(section))
            for option, value in wanted.items()
            if section.options.get(option) != value
        ]
        return (*creation, *options)

    def new_section(self, kind: str, name: str) -> uci.Section:
        name = "".join(letter if letter.isalnum() else "_" for letter in name)
        while name in self.sections:
            name += "_"
        return uci.Section(kind, name)


def identity_of(section: uci.Section) -> str:
    if not section.name.startswith("@"):
        return ""
    radio = section.get("device") if section.kind == "wifi-iface" else ""
    return "|".join([section.kind, radio, *map(section.get, _IDENTIFYING_OPTIONS)])


class Store:
    """The router's settings. Make a new one after each `write`."""

    def __init__(self, router: Router) -> None:
        self._router, self._shell = router, router.shell
        self._package = cache(lambda name: UciPackage(router, name))

    def locate(self, change: Change) -> Change | None:
        """Find an unnamed UCI section again. None if it is gone."""
        if not change.identity:
            return change
        package, name, option = change.place.split(".")
        sections = self._package(package).sections.values()
        names = [each.name for each in sections if identity_of(each) == change.identity]
        return (
            replace(change, place=f"{package}.{name if name in names else names[0]}.{option}")
            if names
            else None
        )

    def read(self, change: Change) -> uci.Value | None:
        """Return the present value of the setting that a change concerns."""
        if change.kind == "file":
            return read_file(self._router, change.place)
        if change.kind == "unit":
            return "enabled" if is_enabled(self._router, change.place) else None
        package, name, *option = change.place.split(".")
        section = self._package(package).sections.get(name)
        return None if section is None else section.options.get(option[0]) if option else section.kind

    def require_no_pending(self, changes: Sequence[Change]) -> None:
        for package in uci_packages(changes):
            if self._shell.read(["uci", "changes", package]).strip():
                raise BackendError(
                    f"UCI holds changes to {package} that are not saved: "
                    f"run `uci commit {package}` or `uci revert {package}` first"
                )

    def write(self, changes: Sequence[Change]) -> None:
        """Save the changes, and have the services take them up."""
        self._write_uci([change for change in changes if change.kind == "uci"])
        for change in changes:
            if change.kind == "file":
                self._write_file(change)
        for command in activation(changes):
            self._shell.change(command, timeout_s=90)

    def _write_uci(self, changes: Sequence[Change]) -> None:
        if not changes:
            return
        try:
            # On standard input, where no other process can read the passphrase.
            self._shell.change(
                ["uci", "batch"], stdin="".join(f"{line}\n" for each in changes for line in uci_lines(each))
            )
            # `uci batch` reports success whatever became of its lines.
            staged = Store(self._router)
            if refused := [each.place for each in changes if staged.read(each) != each.value]:
                raise BackendError(f"uci did not take {', '.join(refused)}")
            for package in uci_packages(changes):
                self._shell.change(["uci", "commit", package])
        except BackendError:
            for package in uci_packages(changes):
                with suppress(BackendError):
                    self._shell.change(["uci", "revert", package])
            raise

    def _write_file(self, change: Change) -> None:
        path = self._router.path(change.place)
        try:
            if change.value is None:
                path.unlink(missing_ok=True)
            else:
                write_whole(path, str(change.value), mode_of(change.place))
        except OSError as error:
            raise BackendError(f"cannot write {path}: {error.strerror}") from None


def write_whole(path: Path, text: str, mode: int) -> None:
    """Replace a file so that a power cut leaves the old text or the new."""
    draft = Path(f"{path}.new")
    draft.parent.mkdir(parents=True, exist_ok=True)
    draft.unlink(missing_ok=True)
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(text.encode(errors="surrogateescape"))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def mode_of(path: str) -> int:
    return 0o600 if "wpa_supplicant" in path else 0o644


def read_file(router: Router, path: str) -> str | None:
    try:
        return router.path(path).read_bytes().decode(errors="surrogateescape")
    except FileNotFoundError:
        return None
    except OSError as error:
        raise BackendError(f"cannot read {path}: {error.strerror}; run this as root") from None


def is_enabled(router: Router, unit: str) -> bool:
    return router.path(f"/etc/systemd/system/multi-user.target.wants/{unit}").is_symlink()


def uci_lines(change: Change) -> Iterator[str]:
    """Yield a change as arguments of `uci`, quoted so that `uci batch` and a shell read them alike."""
    place = shlex.quote(change.place)
    if isinstance(change.value, str):
        yield f"set {place}={shlex.quote(change.value)}"
        return
    yield f"delete {place}"
    yield from (f"add_list {place}={shlex.quote(value)}" for value in change.value or ())


def activation(changes: Sequence[Change]) -> list[list[str]]:
    """Return the commands that put saved changes into effect."""
    commands = [["reload_config"]] if uci_packages(changes) else []
    places = " ".join(change.place for change in changes)
    if "/NetworkManager/" in places:
        commands.append(["systemctl", "try-reload-or-restart", "NetworkManager.service"])
    if "/networkd.conf.d/" in places:
        commands.append(["systemctl", "try-restart", "systemd-networkd.service"])
    units = {change.place: change.value for change in changes if change.kind == "unit"}
    commands += [["systemctl", "enable" if on else "disable", "--now", unit] for unit, on in units.items()]
    for name in re.findall(r"/wpa_supplicant-(\S+)\.conf", places):
        if (unit := f"wpa_supplicant@{name}.service") not in units:
            commands.append(["systemctl", "try-restart", unit])
    return commands


def uci_packages(changes: Sequence[Change]) -> list[str]:
    return list(dict.fromkeys(change.place.partition(".")[0] for change in changes if change.kind == "uci"))
