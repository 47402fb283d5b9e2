import json
import re
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest
from typer.testing import CliRunner

import meshloom
from meshloom.cli import app
from meshloom_testbed import generator

ROOT = Path(__file__).parents[2]
EXAMPLES = [ROOT / "examples" / name for name in ("three-roofs.yaml", "campus.yaml", "given-paths.toml")]
ROOFS = str(ROOT / "examples/three-roofs.yaml")


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def test_a_written_plan_passes_check_until_it_is_spoilt(tmp_path):
    written = tmp_path / "plan.json"
    printed = run(
        "plan", ROOFS, "--solver", "paper", "--json", "--output", written, "--map", tmp_path / "map.html"
    )
    plan = json.loads(printed.stdout)
    assert plan == json.loads(written.read_text())
    assert "harbour" in (tmp_path / "map.html").read_text()
    assert run("check", ROOFS, written).stdout.startswith("The plan is valid. It serves 14 of 14 Mbit/s")
    plan["routes"][0]["mbps"] = 50
    written.write_text(json.dumps(plan))
    spoilt = run("check", ROOFS, written, "--json")
    assert spoilt.exit_code == 1
    assert "airtime around" in json.loads(spoilt.stdout)["faults"][0]


def test_live_fills_in_only_the_rules_that_the_file_leaves_out(tmp_path):
    file, written = tmp_path / "pair.json", tmp_path / "plan.json"
    ends = {"source": "a", "target": "b"}
    mesh = {"nodes": [{"id": "a"}, {"id": "b"}], "links": [ends | {"mbps": 10}], "channels": [36]}
    file.write_text(json.dumps(mesh | {"demands": [ends | {"id": "d", "mbps": 9}], "airtime_limit": 1}))
    assert "proved optimal in the shared model" in run("plan", file, "-o", written).stdout
    assert run("check", file, written, "--live").exit_code == 1
    printed = run("plan", file, "--live", "--time-limit", 60).stdout
    assert "contention model, fair sharing" in printed
    assert "against a limit of 100%" in printed


def test_the_summary_gives_each_shortfall_its_reason_and_keeps_names_as_text(tmp_path):
    demand = {"id": "[bold]x[/bold]", "source": "a", "target": "b", "mbps": 2}
    file = tmp_path / "apart.json"
    file.write_text(json.dumps({"nodes": [{"id": "a"}, {"id": "b"}], "links": [], "demands": [demand]}))
    result = run("plan", file, "--solver", "paper")
    assert result.exit_code == 0
    assert "[bold]x[/bold]  lacks 2 Mbit/s  no path" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--time-limit", "0"], "time limit"),
        (["--time-limit", "nan"], "time limit"),
        (["--improve"], "needs --previous"),
        (["--output", ROOFS], "would overwrite"),
        (["--output", ROOT / "absent/plan.json"], "no folder"),
        (["--solver", "paper", "--previous", ROOFS], "three-roofs.yaml"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(arguments, cause):
    with pytest.raises(meshloom.InputError, match=cause):
        run("plan", ROOFS, *arguments)


def test_a_graph_brings_its_attributes_and_leaves_the_foreign_ones():
    graph = nx.grid_2d_graph(2, 2)
    nx.set_edge_attributes(graph, 10, "mbps")
    nx.set_edge_attributes(graph, "red", "colour")
    graph.nodes[0, 0].update(pos=(5, 7), radios=1, owner="lab")
    scenario = meshloom.load(graph, demands=[{"id": "d", "source": (0, 0), "target": (1, 1), "mbps": 1}])
    assert (scenario.nodes[0].x, scenario.nodes[0].y, scenario.nodes[0].radios) == (5, 7, 1)
    plan = meshloom.plan(scenario, solver="paper")
    assert plan.routes[0].nodes[::2] == ("(0, 0)", "(1, 1)")
    assert meshloom.check(scenario, plan.to_data()).valid


@pytest.mark.parametrize(
    ("source", "cause"), [(nx.path_graph(2), "no 'mbps'"), (nx.MultiGraph(), "parallel"), (7, "not int")]
)
def test_what_cannot_be_a_scenario_is_refused(source, cause):
    with pytest.raises(meshloom.InputError, match=cause):
        meshloom.load(source)


@pytest.mark.parametrize(
    "make", [lambda seed: generator.lab(30, 9, seed=seed), lambda seed: generator.city(50, seed=seed)]
)
def test_generated_meshes_are_connected_and_follow_their_seed(make):
    assert make(1) == make(1) != make(2)
    graph = nx.Graph((link.source, link.target) for link in make(1).links)
    assert nx.is_connected(graph)
    assert len(graph) == len(make(1).nodes)


@pytest.mark.integration
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_each_example_is_served_in_full_and_then_kept(example, tmp_path):
    def plan(*more):
        command = [sys.executable, "-m", "meshloom", "plan", example, "--json", "--time-limit", "120", *more]
        return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)

    first = plan("--output", tmp_path / "plan.json")
    assert (first["unserved"], first["optimal"]) == ({}, True)
    second = plan("--previous", tmp_path / "plan.json")
    assert (second["method"], second["routes"]) == ("kept", first["routes"])


@pytest.mark.integration
def test_the_documented_script_runs_without_a_main_guard(tmp_path):
    page = (ROOT / "docs/python-api.md").read_text()
    script = tmp_path / "script.py"
    script.write_text("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)))
    done = subprocess.run([sys.executable, script], cwd=ROOT, check=True, capture_output=True, text=True)
    assert done.stdout.startswith("2 True\n")


@pytest.mark.integration
def test_the_benchmark_runs_every_method_and_draws_the_figures(tmp_path):
    small = ["--study", "paper", "--draws", 1, "--most-nodes", 20, "--milp-limit", 0.3, "--time-limit", 120]
    assert "| Meshloom | 12 of 12 | 12 |" in run("bench", "planner", *small, "--output", tmp_path).stdout
    results = json.loads((tmp_path / "planner.json").read_text())
    proved = {}
    for row in (row for row in results if row["study"] == "table" and row["proved"]):
        proved.setdefault((row["nodes"], row["pairs"], row["paths"]), {})[row["method"]] = row["channels"]
    assert any("MILP1" in methods for methods in proved.values())
    assert all(len(set(methods.values())) == 1 for methods in proved.values())
    assert all(row["channels"] for row in results if row["method"] != "MILP1")
    assert len(list(tmp_path.glob("*.png"))) == 4


@pytest.mark.integration
def test_the_benchmark_takes_a_folder_and_does_not_count_an_invalid_plan(tmp_path):
    for example in EXAMPLES[1:]:
        (tmp_path / example.name).write_bytes(example.read_bytes())
    table = run("bench", "planner", tmp_path, "--time-limit", 120).stdout
    assert re.search(r"campus.yaml \| 6 \| 3 \| 100.0% on 2 \|.*no valid plan", table)
    assert "given-paths.toml | 5 | 2 | 100.0% on 3 | 100.0% on 3 | 100.0% on 3 | 100.0% on 4" in table
