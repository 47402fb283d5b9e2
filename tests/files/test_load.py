import json
import re
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meshloom_schemas import text as text_module
from meshloom_schemas.config import ControllerConfig
from meshloom_schemas.errors import InputError
from meshloom_schemas.files import load, validate
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario
from tests.support.fuzzing import damaged, with_one_value_replaced

JSON = """{
  "keep_connected": true,
  "nodes": [
    {"id": "007", "x": 0, "y": 1.5, "radios": 2},
    {"id": "Dach-Süd", "radios": [{"name": "no", "channels": [36]}]}
  ],
  "links": [
    {"source": "007", "target": "Dach-Süd",
     "mbps": 18.5}
  ]
}
"""
YAML = """keep_connected: yes
nodes:
  - {id: 007, x: 0, y: 1.5, radios: 2}
  - id: Dach-Süd
    radios: [{name: no, channels: [36]}]
links:
  - source: 007
    target: Dach-Süd
    mbps: 18.5
demands:
"""
TOML = """keep_connected = true
[[nodes]]
id = "007"
x = 0
y = 1.5
radios = 2
[[nodes]]
id = "Dach-Süd"
[[nodes.radios]]
name = "no"
channels = [36]
[[links]]
source = "007"
target = "Dach-Süd"
mbps = 18.5
"""
TEXTS = {"json": JSON, "yaml": YAML, "toml": TOML}
CLEAN = Scenario.model_validate_json(JSON)


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(name, content, kind=Scenario):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(kind, path.relative_to(tmp_path))

    return read


@pytest.fixture
def refusal(read):
    def refusal(*arguments):
        with pytest.raises(InputError) as caught:
            read(*arguments)
        return str(caught.value)

    return refusal


@pytest.mark.parametrize("syntax", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_every_syntax_and_encoding_gives_the_same_scenario(read, syntax, encoding):
    assert read(f"M.{syntax.upper()}", TEXTS[syntax].replace("\n", "\r\n").encode(encoding)) == CLEAN


@pytest.mark.parametrize("syntax", TEXTS)
def test_content_tells_the_syntax_where_the_name_does_not(read, syntax):
    assert read("mesh.txt", "\n" + TEXTS[syntax]) == CLEAN


def test_windows_1252_is_read_with_a_warning_that_shows_the_guess(read):
    with pytest.warns(UnicodeWarning, match="Windows-1252, giving 'Dach-Süd'"):
        assert read("m.yaml", YAML.encode("cp1252")) == CLEAN


@pytest.mark.parametrize(
    ("name", "encoding"), [("Крыша", "cp1251"), ("Białystok", "cp1250"), ("屋根裏", "cp932")]
)
def test_other_code_pages_are_refused_rather_than_garbled(refusal, name, encoding):
    message = refusal("m.yaml", YAML.replace("Dach-Süd", name).encode(encoding))
    assert message == "m.yaml:4: the encoding is neither UTF-8 nor Windows-1252; save it as UTF-8"


def test_mixed_encodings_are_refused(refusal):
    assert "m.yaml:11: the encoding is neither" in refusal("m.yaml", YAML.encode() + "# Süd".encode("cp1252"))


@pytest.mark.parametrize("name", ["007", "no", "1e3", "1.10", "0x1F", "12:30", "2024-01-02", "true", ".inf"])
def test_yaml_ids_stay_as_typed(read, name):
    scenario = read("m.yaml", YAML.replace("007", name))
    assert scenario.nodes[0].id == scenario.links[0].source == name


def test_whole_numbers_serve_as_ids(read):
    assert read("m.json", JSON.replace('"007"', "7", 1).replace("007", "7")).nodes[0].id == "7"


def test_yaml_anchors_and_merges_work(read):
    nodes = read("m.yaml", "nodes: [&a {id: a, radios: 3}, {<<: *a, id: b}]\nlinks: []").nodes
    assert [(node.id, node.radios) for node in nodes] == [("a", 3), ("b", 3)]


def test_a_schema_reference_for_editors_is_allowed(read):
    assert read("m.json", JSON.replace("{", '{"$schema": "scenario.json",', 1)) == CLEAN


@pytest.mark.parametrize(
    ("syntax", "old", "new", "message"),
    [
        ("json", "mbps", "mpbs", ":9: links[0].mpbs: unknown key; did you mean 'mbps'?"),
        ("yaml", "mbps", "Mbps", ":9: links[0].Mbps: unknown key; did you mean 'mbps'?"),
        (
            "toml",
            "channels",
            "chanels",
            ":11: nodes[1].radios[0].chanels: unknown key; did you mean 'channels'?",
        ),
        ("json", "18.5", "-1", ":9: links[0].mbps: expected more than 0, got -1"),
        ("json", "18.5", "NaN", ":9: links[0].mbps: expected a finite number, got nan"),
        ("toml", "18.5", "inf", ":15: links[0].mbps: expected a finite number, got inf"),
        ("yaml", "18.5", ".nan", ":9: links[0].mbps: expected a number, got '.nan'"),
        ("yaml", "18.5", "18,5", ":9: links[0].mbps: expected a number, got '18,5'; write a decimal point"),
        ("json", "[36]", "[0]", ":5: nodes[1].radios[0].channels[0]: expected at least 1, got 0"),
        ("yaml", "    mbps: 18.5\n", "", ":7: links[0]: missing key 'mbps'"),
        ("yaml", "source: 007", "source: 7", ":7: links[0].source: unknown node '7'; did you mean '007'?"),
        ("toml", 'id = "Dach-Süd"', 'id = "007"', ":7: nodes[1]: repeated id '007'"),
        ("json", '"id": "007"', '"id": 1.10', ":4: nodes[0].id: expected text, got 1.1; put it in quotes"),
        ("json", '"source"', '"mbps": 1, "source"', ":9: links[0].mbps: repeated key"),
        ("yaml", "demands", "links", ":10: repeated key 'links', first on line 6"),
        ("toml", "y =", "x =", ":5:8: not valid TOML: repeated key 'x'"),
        ("json", "18.5}", "18.5},", "not valid JSON: remove the comma"),
        ("json", '"links"', "“links”", ":7:3: not valid JSON: found a typographic quote"),
        ("yaml", "    mbps", "\tmbps", ":9:1: not valid YAML: indent with spaces"),
        ("yaml", ": yes", ":\u00a0yes", ":1:16: not valid YAML: found an invisible or non-breaking space"),
        ("toml", '"007"', "007", "a number cannot start with 0; put an id in quotes"),
        ("yaml", "yes", "!!python/name:os.system", ":1: the tag"),
        ("yaml", "links:", "---\nlinks:", ":6: a second document"),
    ],
)
def test_one_mistake_gives_one_line_with_file_place_and_cause(refusal, syntax, old, new, message):
    found = refusal(f"m.{syntax}", TEXTS[syntax].replace(old, new, 1))
    assert found.startswith(f"m.{syntax}:")
    assert message in found
    assert "\n" not in found


def test_a_newer_version_is_reported_alone(refusal):
    message = refusal("m.json", '{"nodes": 3, "novelty": 1, "version": 2}')
    assert message == "m.json:1: version: version 2 is newer than this Meshloom reads (1); upgrade Meshloom"


def test_many_mistakes_are_capped():
    with pytest.raises(InputError) as caught:
        validate(Scenario, {"nodes": [{}] * 100, "links": []}, "request")
    assert str(caught.value).splitlines()[7:] == [
        "request: nodes[7]: missing key 'id'",
        "request: and 92 more",
    ]


def test_keys_are_suggested_below_a_node_named_like_a_key(refusal):
    assert "did you mean 'gateway'" in refusal("c.toml", "[nodes.x]\ngatway = true", ControllerConfig)


def test_messages_show_neither_secrets_nor_control_characters(refusal):
    message = refusal("c.toml", '[mqtt]\npassword = "hunter2"\n"\\u001b[2J" = 1', ControllerConfig)
    assert "did you mean 'password_file'" in message
    assert "hunter2" not in message
    assert "\x1b" not in message


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("m.json", "[" * 100_000),
        ("m.json", "[" * 40 + "]" * 40),
        ("m.yaml", "[" * 500),
        ("m.toml", "a = " + "[" * 100_000),
        ("m.toml", "a." * 100_000 + "a = 1"),
    ],
    ids=range(5),
)
def test_deep_nesting_is_refused(refusal, name, content):
    assert re.search("more than 32 (levels|dotted parts)", refusal(name, content))


def test_a_yaml_alias_bomb_is_refused(refusal):
    levels = [f"a{n}: &a{n} [{f'*a{n - 1}, ' * 10}]" for n in range(1, 12)]
    assert "aliases repeat more than" in refusal("m.yaml", "\n".join(["a0: &a0 x", *levels]))


def test_a_file_over_the_size_limit_is_refused(refusal, monkeypatch):
    monkeypatch.setattr(text_module, "MAX_FILE_BYTES", 1 << 20)
    assert "larger than the limit of 1 MiB" in refusal("m.json", JSON + " " * (1 << 20))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"PK\x03\x04", "save each table as CSV"),
        (b'{"type": "NetworkGraph", "version": "0.6"}', "meshloom import"),
    ],
)
def test_a_file_of_another_kind_is_named(refusal, content, cause):
    assert cause in refusal("m.json", content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.json: cannot read the file: No such file"):
        load(Plan, tmp_path / "absent.json")


@pytest.mark.parametrize("syntax", TEXTS)
@settings(max_examples=120)
@given(data=st.data())
def test_damaged_files_load_or_are_refused_by_name(tmp_path_factory, syntax, data):
    path = tmp_path_factory.getbasetemp() / f"damaged.{syntax}"
    path.write_bytes(data.draw(damaged(TEXTS[syntax])))
    with warnings.catch_warnings(action="ignore", category=UnicodeWarning):
        assert _outcome(lambda: load(Scenario, path)).startswith(("Scenario", str(path)))


@settings(max_examples=150)
@given(with_one_value_replaced(json.loads(JSON)))
def test_values_of_any_type_are_taken_or_refused_by_name(data):
    assert _outcome(lambda: validate(Scenario, data, "request")).startswith(("Scenario", "request"))


def _outcome(attempt):
    try:
        return type(attempt()).__name__
    except InputError as error:
        return str(error)


PAIR = {"nodes": [{"id": "a"}, {"id": "b"}], "links": []}


def test_live_defaults_fill_only_the_rules_that_a_scenario_leaves_out():
    stated = Scenario.model_validate(PAIR | {"sharing": "most", "airtime_limit": 1.0})
    assert (stated.model, stated.objective, stated.keep_connected) == ("shared", "channels", False)
    live = stated.with_live_defaults()
    assert (live.model, live.objective, live.keep_connected) == ("contention", "spread", True)
    assert (live.sharing, live.airtime_limit) == ("most", 1.0)


@pytest.mark.parametrize(("model", "sharing"), [("shared", "fair"), ("exclusive", "most")])
def test_live_defaults_keep_more_headroom_in_a_model_without_overheads(model, sharing):
    live = Scenario.model_validate(PAIR | {"model": model}).with_live_defaults()
    assert (live.model, live.sharing, live.airtime_limit) == (model, sharing, 0.8)


@pytest.mark.parametrize(
    ("signals", "complaint"),
    [
        ([("a", "c", -70)], r"signals\[0\].target: unknown node 'c'"),
        ([("a", "a", -70)], "source and target are both 'a'"),
        ([("a", "b", -70), ("a", "b", -71)], r"signals\[1\]: repeated pair"),
        ([("a", "b", 70)], "less than or equal to 30"),
    ],
)
def test_a_bad_signal_is_named(signals, complaint):
    rows = [{"source": source, "target": target, "dbm": dbm} for source, target, dbm in signals]
    with pytest.raises(ValueError, match=complaint):
        Scenario.model_validate(PAIR | {"signals": rows})
