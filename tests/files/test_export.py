import copy
import os
import subprocess
from dataclasses import replace

import pytest
from netdiff import NetJsonParser

from meshloom_controller.exporters.netjson import network_graph
from meshloom_controller.state.records import Intent
from meshloom_controller.state.view import LinkView, MeshView, NodeView, RadioView
from meshloom_schemas.errors import InputError
from meshloom_schemas.plan import Plan

ODD = "$(touch pwned)'; `touch pwned` \"*"
SCENARIO = {
    "channels": [6, 36, 5975],
    "nodes": [
        {"id": "esac", "radios": 3},
        {"id": ODD, "radios": [{"name": "radio1"}, {"name": "radio0"}]},
        {"id": "idle", "radios": 1},
    ],
    "links": [{"source": "esac", "target": ODD, "mbps": 10}],
}
PLAN = {"channels_used": 3, "routes": [], "radios": {"esac": [6, None, 5975], ODD: [36, 6], "idle": [None]}}
# It answers `get` from variables and logs the rest, which is all that the script asks of uci.
UCI = """#!/bin/sh
case "$*" in
"-q get wireless."*.band) key=${3#wireless.}; printenv "${key%.band}" ;;
"-q get wireless."*) printenv "${3#wireless.}" >/dev/null && echo wifi-device ;;
"get system.@system[0].hostname") echo esac ;;
*) echo "$*" ;;
esac
"""


@pytest.fixture
def router(run, tmp_path):
    def router(options, arguments, **bands):
        files = {"s.json": SCENARIO, "p.json": PLAN, "uci": UCI}
        script = run(files, "export", "uci", "s.json", "p.json", *options).stdout
        (tmp_path / "uci").chmod(0o755)
        env = {"PATH": f"{tmp_path}:{os.environ['PATH']}", **bands}
        return subprocess.run(["sh", "-s", *arguments], input=script, env=env, capture_output=True, text=True)

    return router


def test_the_script_sets_the_channels_of_the_router_that_runs_it(router):
    assert router([], [], radio0="2g", radio2="6g").stdout.splitlines() == [
        "set wireless.radio0.channel=6",
        "set wireless.radio0.htmode=HT20",
        "set wireless.radio2.channel=5",
        "set wireless.radio2.htmode=HE20",
        "commit wireless",
    ]


@pytest.mark.parametrize(("options", "arguments"), [([], [ODD]), (["--node", ODD], [])])
def test_an_id_full_of_shell_syntax_stays_a_name(router, tmp_path, options, arguments):
    assert "set wireless.radio1.channel=36\n" in router(options, arguments, radio0="2g", radio1="5g").stdout
    assert not (tmp_path / "pwned").exists()


@pytest.mark.parametrize(
    ("node", "bands", "complaint"),
    [
        ("esac", {"radio0": "2g", "radio2": "5g"}, "radio2 is on band 5g, and the plan needs 6g"),
        ("esac", {"radio0": "2g"}, "no radio radio2"),
        ("unknown", {}, "the plan has no node unknown"),
    ],
)
def test_the_script_changes_nothing_on_a_router_that_does_not_fit(router, node, bands, complaint):
    result = router([], [node], **bands)
    assert (result.returncode, result.stdout, result.stderr.strip()) == (1, "", complaint)


def test_an_interface_name_needs_its_section(run):
    scenario = copy.deepcopy(SCENARIO)
    scenario["nodes"][1]["radios"][0]["name"] = "mesh0"
    command = ({"s.json": scenario, "p.json": PLAN}, "export", "uci", "s.json", "p.json")
    with pytest.raises(InputError, match="--device mesh0=radio0"):
        run(*command)
    with pytest.raises(InputError, match="no UCI section name"):
        run(*command, "--device", "mesh0=a;reboot")
    assert "uci set wireless.radio7.channel='36'" in run(*command, "--device", "mesh0=radio7").stdout


@pytest.mark.parametrize(("channels", "message"), [([1], "the plan does not fit"), (None, "list real ones")])
def test_only_a_valid_plan_on_real_channels_is_exported(run, channels, message):
    with pytest.raises(InputError, match=message):
        run(
            {"s.json": SCENARIO | {"channels": channels}, "p.json": PLAN}, "export", "uci", "s.json", "p.json"
        )


def _view():
    def node(number, name):
        radio = RadioView("mesh0", f"02:00:00:00:00:0{number}", "radio", 36, 36, False, None)
        prefixes = ("0.0.0.0/0",) if name == "a" else ()
        return NodeView(name, name != "off", True, False, False, 1.0, (number, 0), (radio,), prefixes, "")

    link = LinkView("a", "b", "up", 20, 10, False, 0)
    others = [("c", "remembered"), ("d", "down"), ("d", "held_down"), ("off", "remembered")]
    links = (link, *(replace(link, target=target, state=state) for target, state in others))
    nodes = tuple(node(number, name) for number, name in enumerate(["a", "b", "c", "d", "off"]))
    return MeshView("active", "", "idle", False, 1, None, Intent(), nodes, links)


def test_the_parser_of_openwisp_reads_the_working_links():
    route = {"demand": "video", "mbps": 2, "nodes": ["b", "a"], "channels": [36]}
    graph = NetJsonParser(data=network_graph(_view(), Plan(channels_used=1, routes=[route]))).graph
    assert list(graph.edges) == [("a", "b"), ("a", "c")]
    assert graph.nodes["off"]["online"] is False
    assert {"weight": 100, "planned_mbps": 2, "channels": [36]}.items() <= graph.edges["a", "b"].items()


def test_the_live_topology_imports_again(imported):
    result = imported({"live.json": network_graph(_view(), None)})
    assert result.links == {("a", "b"): 20, ("b", "a"): 10, ("a", "c"): 20, ("c", "a"): 10}
    assert result.nodes["a"] == {"id": "a", "x": 0, "y": 0, "radios": 1, "gateway": True}
