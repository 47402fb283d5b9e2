"""No bound may contradict the best known plans."""

import json
import os
import time
from pathlib import Path

import pytest

from meshloom_controller.planning.bounds import channel_floor, served_ceiling
from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.model.network import Network
from meshloom_schemas.files import load
from meshloom_schemas.scenario import Scenario

SCENARIOS = Path(os.environ["MESHLOOM_SHARED"]) / "scenarios"
KNOWN = json.loads((SCENARIOS / "known.json").read_text())


def one_second():
    return Budget(time.monotonic, time.monotonic() + 1)


@pytest.mark.parametrize("name", [name for name, known in KNOWN.items() if "best_served_mbps" in known])
def test_the_best_known_plan_lies_within_the_bounds(name):
    network, known = Network(load(Scenario, SCENARIOS / name)), KNOWN[name]
    assert served_ceiling(network, one_second()) >= known["best_served_mbps"] - 0.01
    if known["best_served_mbps"] == known["asked_mbps"]:
        assert 1 <= channel_floor(network, one_second()) <= known["best_channels"]
