"""Reads OpenWrt's settings through `uci`. Only `meshloom-agent setup` ever changes them."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass, field

from meshloom_agent.backends import BackendError
from meshloom_agent.shell import Shell

Value = str | tuple[str, ...]
"""An option, or a list."""
_TRUE = ("1", "on", "true", "yes", "enabled")


@dataclass(slots=True)
class Section:
    kind: str
    name: str
    """As `uci` takes it: the section's own name, or a position such as @zone[0]."""
    options: dict[str, Value] = field(default_factory=dict)

    def get(self, option: str, default: str = "") -> str:
        value = self.options.get(option, default)
        return value if isinstance(value, str) else " ".join(value)

    def words(self, option: str) -> list[str]:
        """OpenWrt takes most lists also as one option with spaces."""
        return self.get(option).split()

    def is_on(self, option: str, *, default: bool = False) -> bool:
        return self.get(option) in _TRUE if option in self.options else default


@dataclass(slots=True)
class Package:
    """One file in /etc/config."""

    sections: dict[str, Section] = field(default_factory=dict)

    def of_type(self, kind: str) -> list[Section]:
        return [section for section in self.sections.values() if section.kind == kind]


def read(shell: Shell, package: str) -> Package:
    try:
        return parse(shell.read(["uci", "export", package]))
    except ValueError as error:
        raise BackendError(f"uci export {package}: cannot read its output: {error}") from None


def parse(text: str) -> Package:
    """Read `uci export`, which unlike `uci show` tells a list of one value from an option."""
    package, section = Package(), Section("", "")
    for words in _statements(text):
        match words:
            case ["config", kind, *name]:
                section = Section(kind, name[0] if name else f"@{kind}[{len(package.of_type(kind))}]")
                package.sections[section.name] = section
            case ["option", key, value]:
                section.options[key] = value
            case ["list", key, value]:
                section.options[key] = (*section.options.get(key, ()), value)
    return package


def _statements(text: str) -> Iterator[list[str]]:
    """A value in quotes can span lines."""
    pending = ""
    for line in text.split("\n"):
        try:
            words = shlex.split(pending + line)
        except ValueError:
            pending += f"{line}\n"
        else:
            pending = ""
            yield words
    if pending:
        raise ValueError("a quote is not closed")
