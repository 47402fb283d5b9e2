"""The broker's access rules."""

from importlib.resources import files
from string import Template

from meshloom_controller.provision.folder import MeshFolder, write
from meshloom_schemas.text import read_text
from meshloom_schemas.topics import CONTROLLER_USER, Topics


def text_for(topics: Topics) -> str:
    values = {"controller_user": CONTROLLER_USER, "directory": topics.directory, "beacon": topics.beacon}
    for kind in ("report", "farewell", "desired", "limits"):
        values[f"every_{kind}"] = topics.every(kind)
        values[f"own_{kind}"] = topics.of_user("%u", kind)
    template = files(__package__).joinpath("templates", "acl").read_text(encoding="utf-8")
    return Template(template).substitute(values)


def add_missing(folder: MeshFolder, topics: Topics) -> list[str]:
    """Add the rules that this version needs, and return them. The operator's own lines stay."""
    path = folder.broker / "acl"
    with folder.locked():
        text = read_text(path)
        present = set(_rules(text))
        missing = [rule for rule in _rules(text_for(topics)) if rule not in present]
        lines = [line for user, line in missing if user is None]
        if of_controller := [line for user, line in missing if user is not None]:
            lines += [f"user {CONTROLLER_USER}", *of_controller]
        if lines:
            write(path, "\n".join([text, *lines, ""]))
    return [line for _, line in missing]


def _rules(text: str) -> list[tuple[str | None, str]]:
    """Return each rule with the user that it is for. A pattern is for all users, wherever it stands."""
    rules: list[tuple[str | None, str]] = []
    user = ""
    for words in filter(None, map(str.split, text.splitlines())):
        if words[0] == "user":
            user = " ".join(words[1:])
        elif words[0] in ("pattern", "topic"):
            rules.append((user if words[0] == "topic" else None, " ".join(words)))
    return rules
