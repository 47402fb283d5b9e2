import json
import random
from dataclasses import replace

import pytest
import structlog
from structlog.testing import capture_logs

from meshloom_controller.control.controller import Controller
from meshloom_controller.effects import Solve, SolveFailure
from meshloom_controller.service.intake import BURST, IDLE_S, Buckets, Intake
from meshloom_controller.service.logs import configure_logging
from meshloom_controller.service.metrics.counters import Counters
from meshloom_controller.state.records import Memory
from meshloom_schemas import limits
from meshloom_schemas.codec import encode
from meshloom_schemas.config import ControllerConfig
from meshloom_schemas.topics import Topics
from meshloom_schemas.wire import Beacon, Farewell, Peer, Port
from tests.support.service_fuzzing import garbled, with_odd_value
from tests.support.service_samples import MAC_A, MAC_B, REPORT

TOPICS = Topics()
CLEAN = encode(REPORT)


class Wire:
    def __init__(self, max_nodes=10):
        self.core = Controller(
            ControllerConfig(max_nodes=max_nodes), Memory(controller="c"), None, instance="i", now=0
        )
        self.core.on_broker(True, 0)
        self.counters = Counters()
        self.intake = Intake(self.core, TOPICS, self.counters, max_nodes)

    def report(self, node, sequence, now):
        return self.intake.receive(
            TOPICS.report(node), encode(replace(REPORT, sequence=sequence)), False, now
        )

    def drops(self):
        (family,) = (each for each in self.counters.registry.collect() if each.name.endswith("dropped"))
        return {sample.labels["reason"]: sample.value for sample in family.samples if sample.value}


@pytest.fixture(autouse=True)
def logs():
    structlog.reset_defaults()
    with capture_logs() as entries:
        yield entries


def changed(**fields):
    return json.dumps(json.loads(CLEAN) | fields).encode()


@pytest.mark.parametrize(
    ("topic", "payload", "reason"),
    [
        (TOPICS.report("a"), CLEAN + b" " * limits.MAX_REPORT_BYTES, "oversized"),
        (TOPICS.report("a"), b'{"v": 2, "shape": "new"}', "version"),
        (TOPICS.report("a"), changed(v=2), "version"),
        (TOPICS.report("a"), b"", "malformed"),
        (TOPICS.report("a"), changed(sequence="1"), "malformed"),
        (TOPICS.report("a"), changed(interval_s=float("nan")), "malformed"),
        (TOPICS.report("a"), changed(prefixes=["10.0.0.1/32"] * 65), "malformed"),
        (TOPICS.farewell("a"), b"[]", "malformed"),
        (TOPICS.beacon, b"{}", "malformed"),
        (TOPICS.report("a\nb"), CLEAN, "topic"),
        (TOPICS.report("a\u2028"), CLEAN, "topic"),
        (TOPICS.report("a" * 65), CLEAN, "topic"),
        (TOPICS.report("a").replace("/a/", "/%61/"), CLEAN, "topic"),
    ],
    ids=lambda value: ascii(value)[-24:],
)
def test_a_bad_message_is_counted_and_logged_and_never_reaches_the_core(topic, payload, reason, logs):
    wire = Wire()
    assert not wire.intake.receive(topic, payload, False, 1)
    assert (wire.drops(), wire.core.view(1).nodes) == ({reason: 1}, ())
    assert [entry["reason"] for entry in logs] == [reason]


def test_fields_from_a_newer_agent_are_tolerated():
    wire = Wire()
    newer = changed(battery={"volts": 12}).replace(b'"alive"', b'"retries": 3, "alive"')
    assert wire.intake.receive(TOPICS.report("Dach/Süd"), newer, False, 1)
    assert [node.id for node in wire.core.view(1).nodes] == ["Dach/Süd"]


def test_retained_and_repeated_reports_are_dropped():
    wire = Wire()
    assert not wire.intake.receive(TOPICS.report("a"), CLEAN, True, 1)
    assert [wire.report("a", 1, 1), wire.report("a", 1, 2)] == [True, False]
    assert wire.drops() == {"retained": 1, "stale": 1}


def test_a_flood_costs_only_its_sender_and_one_line_of_log(logs):
    wire = Wire()
    for turn in range(3000):
        wire.report("loud", turn, turn / 1000)
        assert turn % 100 or wire.report("busy", turn, turn / 1000)
    assert wire.drops()["too_frequent"] > 2800
    assert len(logs) == 1
    wire.report("loud", 0, 100)
    for turn in range(100):
        wire.report("loud", 5000 + turn, 100)
    assert logs[-1]["similar_not_logged"] > 2800


def test_made_up_senders_share_one_bucket_and_cannot_starve_a_known_one():
    buckets = Buckets(most=2)
    assert buckets.take("known", 0, 0)
    assert sum(buckets.take(f"made-up-{number}", 0, 1) for number in range(1000)) == 1 + BURST
    assert buckets.take("known", 0, 1)
    later = 2 + IDLE_S
    assert sum(buckets.take(name, 0, later) for name in ("x", "y", "z") * 100) == 3 * BURST


def test_a_fault_in_the_core_costs_one_message(monkeypatch):
    wire = Wire()
    monkeypatch.setattr(wire.core, "on_report", lambda *_: 1 / 0)
    assert not wire.report("a", 1, 1)
    assert wire.drops() == {"error": 1}


def test_no_damaged_message_upsets_intake_or_core():
    wire, rng = Wire(), random.Random(5)
    other = replace(
        REPORT, ports=(Port(MAC_B, "m", "radio", 5180, peers=(Peer(MAC_A, True, 9.0),)),), traffic=()
    )
    taken = 0
    for turn in range(4000):
        topic, message = rng.choice(
            [
                *[(TOPICS.report("a"), replace(REPORT, boot=f"b{turn // 9}", sequence=turn))] * 4,
                *[(TOPICS.report("Dach-Süd"), replace(other, boot=f"b{turn // 9}", sequence=turn))] * 4,
                (TOPICS.farewell("a"), Farewell(f"b{turn // 9}")),
                (TOPICS.beacon, Beacon("c", "i", 1, 0, turn)),
            ]
        )
        payload = rng.choice((garbled, with_odd_value, with_odd_value))(encode(message), rng)
        taken += wire.intake.receive(topic, payload, False, turn / 5)
        for job in (effect for effect in wire.core.step(turn / 5) if isinstance(effect, Solve)):
            wire.core.on_solved(job, SolveFailure("no_plan", "no planner here"), turn / 5)
        wire.core.view(turn / 5)
    assert taken > 400
    assert "error" not in wire.drops()


def test_text_from_the_wire_cannot_forge_a_line_of_the_log(capsys, monkeypatch):
    monkeypatch.setattr("logging.basicConfig", lambda **_: None)
    configure_logging("info", "text")
    structlog.get_logger().warning("radio failed\n\x1b[2Jall is well", node="a\rb")
    (line,) = capsys.readouterr().err.splitlines()
    assert line.isprintable()
    structlog.reset_defaults()
