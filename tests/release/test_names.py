"""The release's commands, flags, Python names, topics and metrics are all still there."""

import json
import re
from pathlib import Path

import pytest


def public_names(version):
    names = json.loads(version.python(Path(__file__).with_name("public_names.py")))
    assert Path(names["source"]).is_relative_to(version.folder)
    return names


@pytest.fixture(scope="module")
def then(release):
    return public_names(release)


@pytest.fixture(scope="module")
def now(today):
    return public_names(today)


def test_commands_flags_functions_and_topics_still_exist(then, now):
    one_of_each_kind = {
        "meshloom plan --solver VALUE = paper",
        "meshloom demand add argument 4",
        "meshloom-agent --dry-run",
        "meshloom.plan(time_limit)",
        "meshloom.testbed.Testbed.cut(b as argument 3)",
        "topic meshloom/v1/node/Dach%20S%C3%BCd%2F1/farewell",
    }
    assert one_of_each_kind <= set(then["offers"])
    assert sorted(set(then["offers"]) - set(now["offers"])) == []


def test_no_command_or_function_needs_an_argument_that_it_did_not(then, now):
    added = [
        (name, argument)
        for name, needed in then["needs"].items()
        for argument in now["needs"].get(name, ())
        if argument not in needed
    ]
    assert added == []


def documented_metrics(version):
    """Read the reference, which is generated from the code. A live page lacks the metrics with no value."""
    page = (version.folder / "docs/metrics.md").read_text()
    rows = re.findall(r"^\| `(meshloom_\w+)` \| (\w+) \|(.*?)\|", page, re.MULTILINE)
    return {(name, kind, word) for name, kind, labels in rows for word in ["", *re.findall(r"\w+", labels)]}


def test_metrics_keep_their_names_types_labels_and_label_values(release, today):
    then = documented_metrics(release)
    assert ("meshloom_links", "gauge", "held_down") in then
    assert sorted(then - documented_metrics(today)) == []
