"""What a report says, and how its numbers are read."""

import json

import pytest

from meshloom_agent.logic.core import Agent
from meshloom_agent.outputs import SendHello, SendReport
from meshloom_agent.radio.emulated import PORTS_FILE, EmulatedRadios
from meshloom_agent.settings import Settings, Timing
from meshloom_schemas.codec import WireError, decode, encode, with_integers
from meshloom_schemas.limits import MAX_PEERS, MAX_REPORT_BYTES
from meshloom_schemas.wire import Hello, Peer, Report

OWN, LINKED, FAINT = (f"02:00:00:00:00:0{number}" for number in range(3))


def run_agent(folder, stations, signals):
    """Return the outputs of 70 s, with reports further apart than a silent neighbour is remembered."""
    port = {"name": "mesh0", "mac": OWN, "role": "radio", "mhz": 5180, "frequencies": [5180]}
    port |= {"foreign_airtime": 0, "assumed_mbps": 0, "stations": stations, "signals": signals}
    (folder / PORTS_FILE).write_text(json.dumps([port]))
    settings = Settings("a", timing=Timing(report_s=30), label="Mill")
    agent = Agent(settings, EmulatedRadios(folder, ["mesh0"]), None, boot="b", now=0)
    agent.on_broker(True, 0)
    outputs = []
    while (now := agent.wake_at) < 70:
        agent.on_hello("mesh0", Hello(LINKED, unicast=True, hears_you=True), now)
        outputs += agent.step(now)
    return outputs


def reports_in(outputs):
    return [each.report for each in outputs if isinstance(each, SendReport)]


def test_a_station_that_is_only_heard_is_in_every_report_and_is_no_link(tmp_path):
    outputs = run_agent(tmp_path, {LINKED: 20}, {LINKED: -60, FAINT: -88.4, OWN: -20})
    assert {(report.label, report.ports[0].peers) for report in reports_in(outputs)} == {
        ("Mill", (Peer(LINKED, True, 20, -60), Peer(FAINT, False, 0, -88)))
    }
    assert {each.to for each in outputs if isinstance(each, SendHello)} == {None, LINKED}


def test_a_crowd_of_stations_leaves_the_links_and_the_strongest_in_a_valid_report(tmp_path):
    crowd = {f"06:00:00:00:{each // 256:02x}:{each % 256:02x}": -90 + each // 10 for each in range(400)}
    report = reports_in(run_agent(tmp_path, {LINKED: 20}, crowd | {LINKED: -91}))[-1]
    linked, *heard = decode(Report, encode(report), MAX_REPORT_BYTES).ports[0].peers
    assert (linked.mac, len(heard), min(peer.signal_dbm for peer in heard)) == (LINKED, MAX_PEERS - 1, -75)


def report_with(sequence):
    return b'{"boot": "b", "sequence": %s, "interval_s": 2.5, "ports": []}' % sequence


@pytest.mark.parametrize("written", [b"10.0", b"1e1", b'10, "v": 1.0'])
def test_a_whole_number_may_be_written_as_a_float(written):
    expected = encode(Report("b", 10, 2.5, ()))
    assert encode(decode(Report, report_with(written), 999)) == expected
    assert b'"sequence": 10,' in with_integers(report_with(written))


@pytest.mark.parametrize("written", [b"1.5", b"1e999", b"NaN", b"true", b'"1.0"', b"["])
def test_other_values_are_no_integers(written):
    assert with_integers(report_with(written)) is None
    with pytest.raises(WireError):
        decode(Report, report_with(written), 999)
