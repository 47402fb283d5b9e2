import shutil

import pytest

from meshloom_schemas.scenario import Scenario
from meshloom_testbed.bench.babel.contenders import CONTENDERS, babeld
from meshloom_testbed.bench.babel.table import Row, table
from meshloom_testbed.bench.babel.trial import Trial
from meshloom_testbed.bench.failover.outages import GIVE_UP_S, loaded
from tests.support.namespaces import demand, lack, mesh, radios, reaches
from tests.support.waiting import eventually


def test_ratios_are_to_the_better_baseline():
    trials = [Trial(4, 10, 2, 0.1), Trial(8, 5, 4, 0.2), Trial(24, 20, 3, 0.1)]
    lines = table([Row("x", 40, dict(zip(CONTENDERS, trials, strict=True)))]).splitlines()
    assert [line for line in lines if line.startswith("| mean")] == [
        "| mean | 4.0 | 8.0 | 24.0 | 3.00 |",
        "| mean | 10.0 | 5.0 | 20.0 | 2.00 |",
        "| mean | 2.00 | 4.00 | 3.00 | 1.50 |",
    ]


@pytest.mark.kernel
@pytest.mark.skipif(lack is not None or not shutil.which("babeld"), reason=lack or "needs babeld")
def test_babeld_routes_on_the_testbed_and_its_recovery_is_timed():
    scenario = Scenario.model_validate(mesh("abca", demands=[demand("a", "b", 1)]))
    with babeld(scenario, spread=True) as testbed:
        assert set(radios(testbed, "channel").values()) == {36, 40}
        with loaded(testbed, scenario, seed=0) as flows:
            assert 0.5 < flows.cut_link(restore=False).seconds < GIVE_UP_S / 2
        # The way back is rerouted on its own, and may be later.
        eventually(lambda: reaches(testbed, "a", "b"))
