import pytest

from meshloom_testbed.bench.load.results import results
from meshloom_testbed.bench.load.trial import run
from meshloom_testbed.broker import find_mosquitto


@pytest.mark.integration
@pytest.mark.skipif(not find_mosquitto(), reason="needs mosquitto")
def test_the_load_benchmark_brings_a_small_crowd_into_sync_and_measures_it():
    figures = results(run(agents=9, report_s=1, soak_s=2, patience_s=120, tell=print))
    assert figures["rollouts_committed"] >= 1
    assert figures["reports_taken"] > 9
    assert figures["delivered_mbps"] > 0
    assert figures["cores_over_soak"] > 0
    assert figures["controller_mib_peak"] > 10
