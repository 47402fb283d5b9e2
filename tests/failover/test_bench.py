from meshloom_testbed.bench.failover.cli import table
from meshloom_testbed.bench.failover.outages import Outage


def test_a_failure_that_never_heals_counts_as_tried_and_not_in_the_times():
    outages = [Outage("a", 0.3, 0), Outage("b", None, 0, 60), Outage("c", 0.5, 2)]
    assert table({"link": outages}).splitlines()[-1] == "| link | 3 | 2 | 0.40 | 0.50 | 60.00 | 2 |"
