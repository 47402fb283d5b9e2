"""Both readers of the wire either give a message within the limits or raise WireError, and they agree."""

import json
import random

import pytest
from pydantic import TypeAdapter

from meshloom_controller.service.validation import REPORT, read
from meshloom_schemas import codec, limits, wire
from tests.support import service_samples
from tests.support.service_fuzzing import garbled, with_odd_value
from tests.support.service_samples import MAC_A, MAC_B

HOP = wire.Hop(MAC_A, MAC_B, 2)
TABLES = wire.Tables(
    number=1,
    flows=(wire.SourceRoute(2, (wire.Path(5, 255, (HOP,)),)),),
    relays=(wire.Relay(2, 5, HOP),),
    trees=(wire.Tree(9, (HOP,), "ffff00"),),
    active_tree=9,
)
MESSAGES = [
    service_samples.REPORT,
    wire.Farewell("b00t"),
    wire.Beacon("c0ffee", "f00d", 1, 2, 3),
    wire.Desired("c0ffee", 1, 2, "abc", radios=(wire.Tuning(MAC_A, 5180),), tables=TABLES),
    wire.Directory(1, 2, "fd00::/48", (wire.Member(1, "Dach-Süd", ("10.0.0.1/32",)),)),
    wire.Hello(MAC_A, uplink=wire.Uplink(("root",), 4)),
]


def attempt(reader, *arguments):
    try:
        return reader(*arguments)
    except codec.WireError as error:
        return error.kind


@pytest.mark.parametrize("message", MESSAGES, ids=lambda message: type(message).__name__)
def test_the_two_readers_agree_on_damaged_messages(message):
    kind, clean, rng = type(message), codec.encode(message), random.Random(7)
    adapter, accepted = TypeAdapter(kind), 0
    assert read(adapter, clean) == codec.decode(kind, clean, limits.MAX_STATE_BYTES) == message
    for turn in range(2000):
        payload = garbled(clean, rng) if turn % 2 else with_odd_value(clean, rng)
        strict = attempt(read, adapter, payload)
        light = attempt(codec.decode, kind, payload, limits.MAX_STATE_BYTES)
        if isinstance(strict, kind):
            accepted += 1
            assert light == strict, payload
        # Python's JSON parser takes half a surrogate pair, and pydantic's does not.
        if isinstance(light, kind) and b"\\ud800" not in payload:
            # The agent may pass over damage in a field that it ignores, but never in one that it keeps.
            assert read(adapter, codec.encode(light)) == light, payload
    assert 0 < accepted < 1500


def depth_of(value):
    children = value.values() if isinstance(value, dict) else value if isinstance(value, list) else None
    return 0 if children is None else 1 + max(map(depth_of, children), default=0)


def nest(rng, depth):
    texts = ["[[[[", '"]}', "\\", '\\"[', "{" * 40]
    if depth == 0:
        return rng.choice(texts)
    parts = [
        nest(rng, depth - 1),
        *(nest(rng, rng.randrange(min(depth, 3))) for _ in range(rng.randrange(3))),
    ]
    rng.shuffle(parts)
    return parts if rng.random() < 0.5 else {f"{n}{rng.choice(texts)}": part for n, part in enumerate(parts)}


def test_depth_is_measured_exactly_whatever_the_strings_hold():
    rng, clean = random.Random(3), json.loads(codec.encode(service_samples.REPORT))
    for depth in [*range(limits.MAX_DEPTH + 4)] * 15:
        data = clean | {"from_a_newer_agent": nest(rng, depth)}
        expected = "too_deep" if depth_of(data) > limits.MAX_DEPTH else service_samples.REPORT
        assert attempt(read, REPORT, json.dumps(data).encode()) == expected


@pytest.mark.parametrize("opening", [b"[", b'{"a":'])
def test_endless_nesting_is_too_deep_for_both_readers(opening):
    payload = opening * 20_000
    assert attempt(read, REPORT, payload) == "too_deep"
    assert attempt(codec.decode, wire.Report, payload, limits.MAX_REPORT_BYTES) == "too_deep"
