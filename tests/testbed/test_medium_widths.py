"""Wide and low-power channels on the emulated medium."""

from meshloom_agent.radio.emulated import _reading
from meshloom_schemas.rates import at_width
from meshloom_schemas.wire import Block, PowerLimit
from meshloom_testbed.emulation.medium import RETUNE_S
from tests.testbed.test_medium import about, carried, chain, mac, powered

WIDE_MBPS = at_width(3, -55, 80)


def tuned(*places, dbm=-55, **rules):
    """Put each node of a chain on its (channel, width)."""
    signals = [{"source": str(node), "target": str(node + 1), "dbm": dbm} for node in range(len(places) - 1)]
    rules |= {"channels": [36, 40, 44, 48, 149], "widths_mhz": [20, 40, 80], "signals": signals}
    medium = powered(chain(len(places), mbps=3, **rules))
    for (device,), (channel, width) in zip(medium.devices, places, strict=True):
        medium.tune(device, channel, -RETUNE_S, width)
    list(medium.advance(0.0))
    return medium


def test_a_link_has_the_width_of_its_narrower_end():
    assert carried(tuned((36, 80), (36, 80)), {(0, 1): 20}) == about(WIDE_MBPS)
    assert carried(tuned((36, 80), (36, 20)), {(0, 1): 20}) == about(3)


def test_a_weak_link_exists_only_when_narrow():
    assert carried(tuned((36, 80), (36, 80), dbm=-84), {(0, 1): 20}) == about(0)
    assert carried(tuned((36, 40), (36, 40), dbm=-84), {(0, 1): 20}) == about(at_width(3, -84, 40))


def test_blocks_share_airtime_only_where_they_overlap():
    def share_left(width):
        medium = tuned((36, width), (36, width), (48, 20), (48, 20))
        return carried(medium, {(0, 1): 20, (2, 3): 20})[1] / 3

    assert share_left(40) > 0.98
    assert share_left(80) < 0.7


def test_the_agent_reads_widths_and_power_limits():
    medium = tuned((149, 20), (149, 20), (44, 40), (149, 80), power_offsets_db={149: -10})
    weak, _, wide, refused = (_reading(medium.reading(device)) for (device,) in medium.devices)
    assert weak.stations[mac(medium, 1)].signal_dbm == -65
    assert PowerLimit(13, (5745,)) in weak.power_limits
    assert (wide.mhz, wide.width_mhz, Block(5210, 80) in wide.blocks) == (5220, 40, True)
    assert (refused.mhz, refused.width_mhz) == (5180, 20)
