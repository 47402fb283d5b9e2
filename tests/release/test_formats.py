"""Files that were written for the release still open, and both versions can read each other's messages."""

import json

import pytest

import meshloom

FILES = ["scenario", "plan", "config"]
MESSAGES = ["report", "farewell", "desired", "directory", "beacon", "hello"]
LOWER_LIMITS = ("minimum", "exclusiveMinimum", "minLength", "minItems")
UPPER_LIMITS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems")
EVERY_AGENT_KEY = """
version = 1
node = "roof"
prefixes = ["10.0.0.1/32"]
position = [0, 50]
home_channels = [36, 1]
mtu = 1444
run_dir = "run"
medium = "medium"
demands = {library = 2.0}
[mqtt]
host = "broker.example"
port = 8883
prefix = "town/mesh"
username = "roof"
password_file = "password"
ca_file = "ca.crt"
cert_file = "node.crt"
key_file = "node.key"
in_band = true
[timing]
report_s = 5
probe_s = 0.5
dead_after_s = 2
revert_after_s = 15
lost_after_s = 30
dwell_s = 5
repair_s = 30
[[interfaces]]
name = "mesh0"
channels = [36, 52]
allow_radar = true
retune = "wpa_supplicant"
[[interfaces]]
name = "mesh1"
retune = "iw"
mesh_id = "roofs"
[[interfaces]]
name = "mesh2"
role = "control"
retune = "never"
[[interfaces]]
name = "eth1"
role = "wired"
mbps = 100
"""


def fields_of(version, name):
    """Flatten a JSON Schema: map each place and type to the keywords that constrain a value there."""
    document = json.loads((version.folder / f"schemas/json/{name}.json").read_text())
    fields = {}

    def add(place, schema):
        if "$ref" in schema:
            schema = document["$defs"][schema["$ref"].rpartition("/")[2]] | schema
        for choice in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
            add(place, {key: schema[key] for key in schema.keys() & {"default"}} | choice)
        for key, field in schema.get("properties", {}).items():
            add(f"{place}.{key}", field)
        for index, item in enumerate(schema.get("prefixItems", ())):
            add(f"{place}[{index}]", item)
        for keyword in "items", "additionalProperties":
            if isinstance(schema.get(keyword), dict):
                add(f"{place}[]", schema[keyword])
        keywords = (*LOWER_LIMITS, *UPPER_LIMITS, "enum", "const", "pattern", "required", "default")
        kinds = schema.get("type", [])
        for kind in [kinds] if isinstance(kinds, str) else kinds:
            # An object's default gains a key with each new field, whose own default is compared.
            fields[place, kind] = {
                key: schema[key] for key in keywords if not isinstance(schema.get(key, {}), dict)
            }

    add(name, document)
    assert fields
    return fields


def is_stricter(keyword, then, now):
    if keyword == "required":
        return not set(now) <= set(then or ())
    if keyword == "default":
        return False
    if then is None:
        return True
    if keyword == "enum":
        return not set(then) <= set(now)
    return now > then if keyword in LOWER_LIMITS else now < then if keyword in UPPER_LIMITS else now != then


@pytest.mark.parametrize("name", FILES)
def test_a_file_may_still_hold_every_key_and_value(release, today, name):
    then, now = fields_of(release, name), fields_of(today, name)
    assert sorted(then.keys() - now.keys()) == []
    stricter = [
        (place, keyword, value)
        for place in then
        for keyword, value in now[place].items()
        if is_stricter(keyword, then[place].get(keyword), value)
    ]
    assert stricter == []


def test_a_scenario_file_keeps_its_defaults(release, today):
    then, now = fields_of(release, "scenario"), fields_of(today, "scenario")
    defaults = {place: keywords["default"] for place, keywords in then.items() if "default" in keywords}
    assert defaults["scenario.model", "string"] == "shared"
    assert {place: now[place].get("default") for place in defaults} == defaults


@pytest.mark.parametrize("name", MESSAGES)
def test_a_message_has_gained_only_optional_fields(release, today, name):
    """Each version reads what the other writes, so a field may become neither stricter nor looser."""
    then, now = fields_of(release, name), fields_of(today, name)
    places = {place for place, _ in then}
    assert {field: keywords for field, keywords in now.items() if field[0] in places} == then


def test_a_plan_of_the_release_is_still_valid_for_its_scenario(release):
    examples = sorted((release.folder / "examples").iterdir())
    script = (
        "import json, meshloom, sys\n"
        "print(json.dumps([meshloom.plan(each, solver='paper').to_data() for each in sys.argv[1:]]))"
    )
    plans = json.loads(release.python("-c", script, *examples))
    assert len(plans) == 3
    for example, plan in zip(examples, plans, strict=True):
        verdict = meshloom.check(example, plan)
        assert verdict.valid, verdict.faults
        assert verdict.served_mbps == pytest.approx(plan["served_mbps"])


def test_a_folder_that_the_release_set_up_is_still_in_use(release, today, tmp_path):
    release.python("-m", "meshloom", "init", tmp_path, "--host", "broker.example")
    release.python("-m", "meshloom", "credentials", "roof", "--folder", tmp_path)
    (config,) = tmp_path.glob("**/roof/agent.toml")
    today.python("-m", "meshloom", "controller", "--check", "--config", tmp_path / "controller.toml")
    today.python("-m", "meshloom", "credentials", "library", "--folder", tmp_path)
    assert len(list(tmp_path.glob("**/library/node.key"))) == 1
    assert "is valid: node roof" in today.python("-m", "meshloom_agent", "check", "--config", config)

    config.write_text(EVERY_AGENT_KEY)
    config.with_name("password").touch(mode=0o600)
    config.with_name("password").write_text("only for this test")
    for version in release, today:
        assert "is valid: node roof" in version.python("-m", "meshloom_agent", "check", "--config", config)
