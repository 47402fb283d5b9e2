"""The verifier's checks at their limits."""

import pytest

from meshloom_controller.planning.model.verify import verify
from meshloom_schemas.plan import Plan
from tests.support.mixed_scenarios import mesh


def verdict(mbps, **claims):
    route = {"demand": "d0", "mbps": mbps, "nodes": ["a", "b"], "channels": [36]}
    plan = Plan.model_validate({"channels_used": 1, "routes": [route], **claims})
    return verify(mesh([("ab", 10)], [("ab", 4)]), plan)


@pytest.mark.parametrize(
    ("carried", "unserved", "valid"), [(3, 1, True), (3, 1.004, True), (3, 1.006, False), (3, 0.994, False)]
)
def test_a_shortfall_must_be_stated_to_within_rounding(carried, unserved, valid):
    assert verdict(carried, unserved={"d0": unserved}).valid == valid


def test_carrying_more_than_was_asked_is_no_shortfall_and_serves_no_more():
    found = verdict(5)
    assert (found.faults, found.asked_mbps, found.served_mbps) == ([], 4, 4)


def test_a_lower_bound_may_exceed_the_channels_used_only_if_demand_is_left():
    assert verdict(4, lower_bound=1).valid
    assert not verdict(4, lower_bound=2).valid
    assert verdict(3, lower_bound=2, unserved={"d0": 1}).valid
