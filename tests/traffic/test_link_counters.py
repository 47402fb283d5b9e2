"""From the counters of `iw` and of the emulated medium to the figures in a report."""

import pytest

from meshloom_agent.backends import PortReading, RadioTimes
from meshloom_agent.logic.link_meter import LinkMeter
from meshloom_agent.radio import iw
from meshloom_agent.radio.capacity import Capacities
from meshloom_agent.radio.drivers import quirks_of
from meshloom_agent.radio.emulated import _reading as emulated_reading
from meshloom_schemas.wire import LinkTraffic
from tests.support.iw_output import PEER, station
from tests.testbed.test_medium import carried, chain, mac, powered

MAC = "02:aa:00:00:00:09"


def queues(*rows):
    head = "\tMSDU:\n\t\tTID\trx\ttx\ttx retries\ttx failed\n\t\t0\t9\t9\t9\t\t9\n\tTXQs:\n\t\tTID\tqsz-byt\t"
    head += "qsz-pkt\tflows\tdrops\tmarks\toverlmt\thashcol\ttx-bytes\ttx-packets\n"
    return head + "".join(f"\t\t{tid}\t7\t7\t7\t{late}\t7\t{full}\t7\t7\t\t7\n" for tid, late, full in rows)


def read(at, table="", driver="ath9k", mhz=5180, times=None, **counts):
    usual = {"tx_bytes": 0, "tx_packets": 0, "tx_retries": 0, "tx_failed": 0}
    stations = Capacities(quirks_of(driver)).update(iw.parse_stations(station(**usual | counts) + table))
    return PortReading("mesh0", MAC, "radio", mhz, stations=stations, times=times, read_at=at)


def measured(*readings):
    meter = LinkMeter()
    for reading in readings:
        meter.update([reading])
    return meter.links.get(MAC, {}).get(PEER), meter.times.get(MAC)


BUSY = {"tx_bytes": 1_250_000, "tx_packets": 900, "tx_retries": 300}


@pytest.mark.parametrize(("driver", "failed"), [("ath9k", 50), ("mt7915e", 350)])
def test_loss_counts_frames_that_failed_and_frames_that_the_queues_dropped(driver, failed):
    first = read(0, queues((0, 5, 5)), driver, times=RadioTimes(1000, 100, 0))
    table = queues((0, 65, 25), (6, 20, 0))
    second = read(5, table, driver, times=RadioTimes(6000, 3100, 1000), tx_failed=failed, **BUSY)
    assert measured(first, second) == (LinkTraffic(2.0, retries=0.25, loss=0.15), (0.6, 0.2))
    assert measured(first, second, second) == measured(first, second)


@pytest.mark.parametrize(
    "readings",
    [
        [read(5, **BUSY)],
        [read(0), read(5, tx_bytes=5000, tx_packets=40)],
        [read(0, **BUSY, times=RadioTimes(9, 9, 9)), read(5, tx_packets=9, times=RadioTimes(1, 1, 1))],
        [read(0, times=RadioTimes(0, 0, 0)), read(5, mhz=5200, times=RadioTimes(9, 9, 9), **BUSY)],
    ],
    ids=["first", "idle", "reset", "retuned"],
)
def test_counters_that_say_nothing_give_no_figures(readings):
    assert measured(*readings) == (None, None)


def test_the_emulated_medium_counts_load_drops_and_the_time_that_each_radio_senses():
    medium, meter = powered(chain(6)), LinkMeter()
    for now in 1.0, 2.0:
        carried(medium, {(0, 1): 3, (2, 3): 18}, start=now - 1, seconds=1.0)
        devices = (ports[0] for ports in medium.devices)
        meter.update(emulated_reading(medium.reading(each) | medium.counters(each, now)) for each in devices)
    light, flooded = (meter.links[mac(medium, a)][mac(medium, a + 1)] for a in (0, 2))
    assert (light.sent_mbps, light.loss) == (pytest.approx(3, rel=0.03), 0)
    assert (flooded.sent_mbps, flooded.loss) == pytest.approx((9, 0.5), rel=0.03)
    busy, sending = zip(*(meter.times[mac(medium, node)] for node in range(6)), strict=True)
    assert busy == pytest.approx((0.25, 1, 1, 0.75, 0.75, 0), abs=0.04)
    assert sending == pytest.approx((0.25, 0, 0.75, 0, 0, 0), abs=0.02)
