from dataclasses import replace

import pytest

from meshloom_controller.effects import PublishDesired
from meshloom_controller.rollout.outbox import Order, Outbox
from meshloom_controller.state.records import Memory
from meshloom_schemas.wire import Hop, Member, Path, Relay, Running, SourceRoute, Tables, Tree, Tuning

RADIOS = (Tuning("02:00:00:00:00:01", 5180),)
HOP = Hop("02:00:00:00:00:01", "02:00:00:00:00:02", 2)


@pytest.fixture
def outbox():
    outbox = Outbox(Memory(controller="store", epoch=3, version=10))
    outbox.give("a", Order(RADIOS))
    outbox.give("b", Order())
    return outbox


def sent(outbox, now=0.0):
    effects = outbox.flush(now)
    return [each.node if isinstance(each, PublishDesired) else "directory" for each in effects]


def echo(outbox, node, **changes):
    state = outbox.states[node]
    return replace(Running(state.epoch, state.version, state.digest, "applied"), **changes)


def test_all_that_goes_out_together_has_one_new_version(outbox):
    assert [state.version for state in outbox.states.values()] == [11, 11]
    assert (sent(outbox), sent(outbox)) == (["a", "b"], [])
    outbox.give("a", Order(RADIOS))
    assert sent(outbox) == []
    outbox.give("a", Order(RADIOS), again=True)
    assert (sent(outbox), outbox.states["a"].version) == (["a"], 12)
    outbox.open_epoch(after=7)
    outbox.give("a", Order(RADIOS))
    assert (sent(outbox), outbox.states["a"].epoch) == (["a"], 8)


def test_orders_that_differ_in_anything_have_different_digests():
    flows = [(SourceRoute(2, (Path(label, weight, (HOP,)),)),) for label, weight in ((1, 1), (2, 1), (1, 2))]
    changes = [{}, {"number": 2}, {"mode": "srv6"}, {"split": "packet"}, {"active_tree": 5}, {"gateway": 2}]
    changes += [{"relays": (Relay(2, 1, HOP),)}, {"trees": (Tree(1, (), ""),)}]
    changes += [{"flows": each} for each in flows]
    orders = [Order(), Order(RADIOS), Order(staged=RADIOS), Order(search=RADIOS), Order(retune_after_s=1)]
    orders += [Order(tables=replace(Tables(1), **each)) for each in changes]
    assert len({order.digest() for order in orders}) == len(orders)


def test_a_state_that_a_node_lacks_is_sent_again_ever_more_rarely(outbox):
    times = []
    for now in range(190):
        outbox.on_report("a", Running(), now)
        outbox.on_report("b", echo(outbox, "b"), now)
        times += [now] * sent(outbox, now).count("a")
    assert times == [0, 1, 3, 7, 15, 31, 63, 123, 183]
    assert outbox.unresponsive() == {"a"}
    outbox.distrust("b")
    assert outbox.unresponsive() == {"a", "b"}


@pytest.mark.parametrize("changes", [{"epoch": 2}, {"version": 10}, {"digest": "other"}])
def test_a_state_has_arrived_only_if_its_epoch_version_and_digest_are_echoed(outbox, changes):
    assert outbox.has_arrived("a", echo(outbox, "a"))
    assert not outbox.has_arrived("a", echo(outbox, "a", **changes))
    assert not outbox.has_arrived("unknown", Running())


@pytest.mark.parametrize(("held", "version"), [(10, 11), (11, 12), (500, 501), (10_011, 11)])
def test_a_version_that_the_store_never_knew_is_overtaken_if_it_is_plausible(outbox, held, version):
    sent(outbox)
    outbox.on_report("a", echo(outbox, "a", version=held, digest="other"), 1.0)
    assert (sent(outbox), outbox.states["a"].version) == (["a"], version)


def test_the_directory_is_sent_when_it_changes_or_a_node_lacks_it(outbox):
    for members, expected in [("a", ["directory", "a", "b"]), ("a", []), ("b", ["directory"])]:
        outbox.set_directory("fd00::/48", (Member(1, members),))
        assert sent(outbox) == expected
    for held, now, expected in [(11, 0.5, []), (12, 1.0, []), (11, 1.0, ["directory"])]:
        outbox.on_report("a", echo(outbox, "a", directory=held), now)
        assert sent(outbox, now) == expected
    outbox.give("a", Order())
    assert outbox.states["a"].directory == 12


def test_a_restarted_broker_gets_everything_again_and_forgotten_nodes_stay_cleared(outbox):
    outbox.set_directory("fd00::/48", ())
    outbox.clear("b")
    assert outbox.flush(0)[-1] == PublishDesired("b", None)
    outbox.send_all_again()
    assert sent(outbox) == ["directory", "a", "b"]
    assert list(outbox.states) == ["a"]
