"""An upgrade of a running mesh, on the namespace testbed. Each fixture is one step, and the tests judge it.

r --- a --- b     Only r is wired to the broker. The agent of a is the release's, and the others are today's.
"""

import re
import urllib.request
from pathlib import Path
from types import SimpleNamespace

import pytest

from meshloom.testbed import TestbedError
from tests.support.namespaces import ON_TESTBED, command, demand, in_sync, mesh, radios, reaches, routes
from tests.support.waiting import eventually

pytestmark = ON_TESTBED
SCENARIO = mesh("rab", channels=[36, 40, 44, 48])
# Nothing here is timed, so the timers are long enough for a machine that runs other tests too.
TIMERS = {
    "agent": {"timing": {"report_s": 2, "dead_after_s": 4, "revert_after_s": 60, "lost_after_s": 120}},
    "controller": {
        "timing": {"settle_s": 1, "missed_reports": 30, "step_timeout_s": 60},
        "planning": {"time_limit_s": 2},
    },
}
JSON_ROUTES = ("status", "nodes", "links", "scenario", "plan", "history", "history/1", "diff", "netjson")
COMMANDS = {
    "add-demand": demand("b", "a", 1) | {"priority": 1},
    "remove-demand": {"id": "ba"},
    "pin": {"node": "r", "radio": "mesh0", "channel": 36},
    "unpin": {"node": "r", "radio": "mesh0"},
    "drain": {"node": "r"},
    "undrain": {"node": "r"},
    "forget": {"node": "r"},
    "approve": {"plan_id": 1},
    "rollback": {"plan_id": 1},
    "pause": {},
    "resume": {},
}


@pytest.fixture(scope="module")
def released(release, tmp_path_factory):
    """Return the folder that names the programs which start as the release."""
    folder = tmp_path_factory.mktemp("released")
    for program in "controller", "a":
        (folder / program).write_text(release.python_path)
    return folder


@pytest.fixture(scope="module")
def testbed(released):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MESHLOOM_RELEASED", str(released))
        patch.setenv("PYTHONPATH", str(Path(__file__).with_name("switch")))
        with in_sync(SCENARIO, control="in-band", **TIMERS) as running:
            patch.undo()
            yield running


@pytest.fixture(scope="module")
def before(testbed):
    """The release's controller has retuned both links."""
    command(testbed, "add-demand", **demand("r", "b", 2))
    command(testbed, "drain", node="b")
    move_both_links(testbed, 40)
    return look_at(testbed)


@pytest.fixture(scope="module")
def restarted(testbed, released, before):
    """Today's controller has started on the release's config and store."""
    testbed.kill_service("controller")
    (released / "controller").unlink()
    testbed.start_service("controller")
    testbed.wait_until_in_sync()
    return look_at(testbed)


@pytest.fixture(scope="module")
def after(testbed, restarted):
    """Today's controller has retuned both links."""
    move_both_links(testbed, 44)
    return look_at(testbed)


def move_both_links(testbed, channel):
    command(testbed, "pause")
    for radio in "mesh0", "mesh1":
        command(testbed, "pin", node="a", radio=radio, channel=channel)
    command(testbed, "resume")
    eventually(lambda: {route.channels for route in routes(testbed, "rb")} == {(channel, channel)})
    testbed.wait_until_in_sync()


def look_at(testbed):
    api = {route: testbed.api(f"/api/{route}") for route in JSON_ROUTES}
    return SimpleNamespace(
        api=api,
        records={plan["id"]: testbed.api(f"/api/history/{plan['id']}") for plan in api["history"]},
        pages={path: page(testbed, path) for path in ("/", "/healthz", "/readyz", "/metrics")},
        logs={"controller": testbed.service_log("controller")} | {node: testbed.log(node) for node in "rab"},
        channels=radios(testbed, "channel"),
        forwards=eventually(lambda: reaches(testbed, "r", "b")),
    )


def page(testbed, path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(testbed.status().url + path, timeout=60) as answer:
        return answer.read().decode()


def running(version, logs):
    """Name the programs whose last start was from this source tree."""
    sources = {name: Path(re.findall(r"(?m)^running (/.*)$", log)[-1]) for name, log in logs.items()}
    return {name for name, source in sources.items() if source.parents[2] == version.folder}


def assert_retuned_without_a_fault(seen, channel):
    assert {node for (node, _), held in seen.channels.items() if held == channel} == set("rab")
    assert "rolled_back" not in [plan["outcome"] for plan in seen.api["history"]]
    assert [node for node in "rab" if re.search("dropped a|Traceback", seen.logs[node])] == []
    unread = (
        r'meshloom_messages_dropped_total\{reason="(?:oversized|too_deep|version|malformed|error)"\} (.*)'
    )
    assert set(map(float, re.findall(unread, seen.pages["/metrics"]))) == {0}


def leaves(data, place=""):
    """Yield each value in a JSON document with its place."""
    if isinstance(data, dict):
        for key, value in data.items():
            yield from leaves(value, f"{place}.{key}")
    elif isinstance(data, list):
        for index, item in enumerate(data):
            yield from leaves(item, f"{place}[{index}]")
    else:
        yield place, data


def test_todays_agents_follow_the_released_controller_through_a_retune(release, today, before):
    assert (running(release, before.logs), running(today, before.logs)) == ({"controller", "a"}, {"r", "b"})
    assert_retuned_without_a_fault(before, 40)


def test_todays_controller_takes_up_the_whole_store_of_the_release(before, restarted):
    assert len(before.records) >= 2
    for number, record in before.records.items():
        assert set(leaves(record)) - set(leaves(restarted.records[number])) == set()
    intent = set(leaves(before.api["status"]["intent"]))
    assert {"b", "rb", 40} <= {value for _, value in intent}
    assert intent <= set(leaves(restarted.api["status"]["intent"]))


def test_the_released_agent_follows_todays_controller_through_a_retune(release, today, after):
    assert (running(release, after.logs), running(today, after.logs)) == ({"a"}, {"controller", "r", "b"})
    assert_retuned_without_a_fault(after, 44)


def test_every_route_still_answers_with_the_fields_that_it_had(before, after):
    then, now = (
        {re.sub(r"\[\d+\]", "[]", place) for place, _ in leaves(seen.api)} for seen in (before, after)
    )
    assert ".nodes[].in_sync" in then
    assert sorted(then - now) == []
    assert (after.pages["/healthz"], after.pages["/readyz"]) == ("ok\n", "ok\n")
    assert "<html" in after.pages["/"]


def test_every_metric_is_still_served_with_its_labels(before, after):
    def series(seen):
        samples = re.findall(r"(?m)^(meshloom_\w+)(\{.*\})? ", seen.pages["/metrics"])
        return {(name, *re.findall(r'(\w+)="', labels)) for name, labels in samples}

    assert ("meshloom_node_radio_channel", "node", "radio") in series(before)
    assert sorted(series(before) - series(after)) == []


@pytest.mark.usefixtures("after")
def test_todays_agent_resumes_from_the_state_that_the_released_one_saved(testbed, released, today):
    retunes = radios(testbed, "retunes")
    testbed.kill_service("controller")
    testbed.kill_service("broker")
    testbed.kill_agent("a")
    (released / "a").unlink()
    # With no broker there is no desired state, so only the saved one can bring this radio back.
    testbed.tune("a", "mesh1", 48)
    testbed.start("a")
    eventually(lambda: radios(testbed, "channel")["a", "mesh1"] == 44)
    assert running(today, {"a": testbed.log("a")}) == {"a"}
    assert radios(testbed, "retunes") == retunes | {("a", "mesh1"): retunes["a", "mesh1"] + 2}
    assert "damaged" not in testbed.log("a")
    testbed.start_service("broker")
    testbed.start_service("controller")
    testbed.wait_until_in_sync()


@pytest.mark.usefixtures("after")
def test_every_command_still_takes_its_body(testbed):
    refusals = {}
    for name, body in COMMANDS.items():
        try:
            command(testbed, name, **body)
        except TestbedError as error:
            refusals[name] = str(error).split()[1]
    # 409 says that a command was understood, and does not apply to this mesh.
    assert refusals.keys() <= {"forget", "approve", "rollback"}
    assert set(refusals.values()) == {"409"}
