"""Real exports, through the importer and the planner, to a judge that shares no code with Meshloom."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from meshloom import load
from meshloom_controller.cli.importing import import_topology
from meshloom_controller.solving.solver import Solver

SHARED = Path(os.environ["MESHLOOM_SHARED"])

pytestmark = pytest.mark.integration


@pytest.fixture(scope="module")
def solver():
    with Solver() as solver:
        solver.wait_until_ready()
        yield solver


@pytest.mark.parametrize("export", sorted(SHARED.glob("samples/topologies/*")), ids=lambda path: path.name)
@pytest.mark.parametrize("options", [{}, {"demand": "0.5", "range_m": "180"}], ids=["plain", "loaded"])
def test_a_real_export_becomes_a_scenario_that_plans(tmp_path, capsys, solver, export, options):
    scenario, plan = tmp_path / "scenario.json", tmp_path / "plan.json"
    import_topology([export], **options)
    scenario.write_text(capsys.readouterr().out)
    plan.write_text(json.dumps(solver.solve(load(scenario), time_limit=1).to_data()))
    judged = subprocess.run(
        [sys.executable, SHARED / "check_plan.py", scenario, plan], capture_output=True, text=True
    )
    assert judged.returncode == 0, judged.stdout + judged.stderr
    figures = json.loads(judged.stdout)
    assert figures["channels_used"] > 0
    assert (figures["served_mbps"] > 0) == bool(options)
