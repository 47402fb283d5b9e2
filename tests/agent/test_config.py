"""The agent's config, and the commands that only read it."""

from contextlib import suppress
from dataclasses import asdict
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, given, settings

from meshloom_agent.cli import main
from meshloom_agent.config import Interface, Mqtt, load
from meshloom_agent.daemon.credentials import load_credentials
from meshloom_agent.settings import Settings, Timing
from meshloom_schemas.config import MqttConfig
from meshloom_schemas.errors import InputError
from tests.support.fuzzing import damaged

FULL = """version = 1
node = "Dach-Süd"
prefixes = ["10.1.0.0/24", "FD00::1"]
position = [3, -4.5]
home_channels = [149, 5975]
run_dir = "run"
outdoors = true
[demands]
007 = 2
[mqtt]
host = "broker.example"
in_band = true
password_file = "password"
[timing]
report_s = 2
[[interfaces]]
name = "mesh0"
channels = [36, 1]
mesh_id = "roofs"
basic_rates = [5.5, 12]
[[interfaces]]
name = "eth1.20"
role = "wired"
mbps = 1000
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "agent.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_key_is_read(path, encoding):
    path.write_text(FULL, encoding, newline="\r\n")
    config = load(path)
    assert config.settings == Settings(
        "Dach-Süd",
        True,
        (5745, 5975),
        ("10.1.0.0/24", "fd00::1/128"),
        (3, -4.5),
        {"007": 2},
        Timing(report_s=2),
        outdoors=True,
    )
    assert config.interfaces == (
        Interface("mesh0", frequencies=(5180, 2412), retune="iw", mesh_id="roofs", basic_rates=(5.5, 12)),
        Interface("eth1.20", "wired", mbps=1000),
    )
    assert config.mqtt == Mqtt(
        "broker.example", username="Dach-S%C3%BCd", password_file=path.parent / "password"
    )
    assert config.run_dir == path.parent / "run"


def test_the_mqtt_keys_and_defaults_are_the_controllers():
    assert asdict(Mqtt()).items() <= MqttConfig().model_dump().items()


@pytest.mark.parametrize(
    ("lines", "host_name", "label"),
    [
        ('node = "a0f3c1d24e10"', "Town-hall", "Town-hall"),
        ('node = "A0:F3:C1:D2:4E:10"', "Town-hall", "Town-hall"),
        ('node = "10.4.0.7"', "mill", "mill"),
        ("node = 17", "mill", "mill"),
        ("node = 17", "OpenWrt", ""),
        ("node = 17", "a0f3c1d24e10", ""),
        ('node = "facade"', "mill", ""),
        ('node = "roof-2"', "mill", ""),
        ('node = 17\nmedium = "testbed"', "mill", ""),
        ('node = 17\nlabel = ""', "mill", ""),
        ('node = "roof"\nlabel = "Dach <Süd>"', "mill", "Dach <Süd>"),
    ],
)
def test_the_label_defaults_to_a_host_name_that_says_more_than_the_id(
    path, monkeypatch, lines, host_name, label
):
    monkeypatch.setattr("os.uname", lambda: SimpleNamespace(nodename=host_name))
    path.write_text(f'{lines}\n[[interfaces]]\nname = "mesh0"', "utf-8")
    assert load(path).settings.label == label


@pytest.mark.parametrize("part", ["a", '"a"', "'a' ", r'"\""'])
@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "x = {{y = 1, {} = 1}}"])
def test_a_key_of_countless_parts_is_refused_before_it_is_parsed(path, monkeypatch, part, line):
    monkeypatch.delattr("tomllib.loads")
    path.write_text("node = 1\n" + line.format(".".join([part] * 100_000)))
    with pytest.raises(InputError, match=":2: a key has more than 32 dotted parts"):
        load(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2\nnovel = 1", "version: version 2 is newer"),
        ('node = "Dach-Süd"', "", "node: missing"),
        ("prefixes", "prefixs", "prefixs: unknown key; did you mean prefixes?"),
        ("10.1.0.0/24", "10.1.0.1/24", "prefixes: 10.1.0.1/24 has host bits set"),
        ("[3, -4.5]", "[3]", "position: expected 2 entries"),
        ("[149, 5975]", "[5180]", "home_channels: 5180 is no Wi-Fi channel"),
        ("007 = 2", "007 = nan", "demands.007: expected a number"),
        ("007 = 2", "007 = -1", "demands.007: expected a number"),
        ("007 = 2", "roof.1 = 2", "demands.roof: expected Mbit/s; put an id that holds a dot in quotes"),
        ("007 = 2", '"Dach-Süd" = 2', "demands.Dach-Süd: a node cannot send to itself"),
        ("broker.example", "mqtt://broker", "mqtt.host: expected a name or an address alone"),
        ("in_band = true", 'in_band = "no"', "mqtt.in_band: expected true or false"),
        ("in_band = true", "port = true", "mqtt.port: expected a whole number"),
        ("in_band = true", 'prefix = "a/#"', "mqtt.prefix: 'a/#' is no topic prefix"),
        ("in_band = true", 'cert_file = "c"', "mqtt: give both cert_file and key_file"),
        ("report_s = 2", "probe_s = 3", "timing.dead_after_s: must be at least twice probe_s"),
        ('"mesh0"', '"-help"', "interfaces[0].name: '-help' is no interface name"),
        ('"eth1.20"', '"mesh0"', "interfaces[1].name: mesh0 is listed twice"),
        ('mesh_id = "roofs"', 'retune = "iw"', "interfaces[0].mesh_id: missing"),
        ("channels = [36, 1]", "allow_radar = true", "interfaces[0].allow_radar: only wpa_supplicant"),
        (
            "channels = [36, 1]",
            "multicast_rate = 6000",
            "interfaces[0].multicast_rate: expected one of 1, 2, 5.5",
        ),
        ('mesh_id = "roofs"', "", "interfaces[0].basic_rates: has no effect"),
        ("mbps = 1000", "channels = [1]", "interfaces[1].channels: only a radio has this"),
    ],
)
def test_a_bad_config_exits_2_naming_file_key_and_cause(path, capsys, old, new, message):
    path.write_text(FULL.replace(old, new), "utf-8")
    with pytest.raises(SystemExit, match="2"):
        main(["check", "--config", str(path)])
    assert f"{path}: {message}" in capsys.readouterr().err


@pytest.mark.parametrize(
    "saved", [b"s3cret \xc3\xa4\r\n", "s3cret ä".encode("utf-16"), "s3cret ä".encode("utf-8-sig")]
)
def test_a_password_is_read_as_editors_save_it_and_never_shown(tmp_path, saved):
    (file := tmp_path / "password").write_bytes(saved)
    credentials = load_credentials(Mqtt(password_file=file))
    assert credentials.password == "s3cret ä"
    assert "s3cret" not in repr(credentials)


@pytest.mark.parametrize("saved", [b"s3cret\xe4", b"s3cret\nmore", b"", None])
def test_a_bad_password_file_is_named_but_not_quoted(path, capsys, saved):
    path.write_text(FULL, "utf-8")
    if saved is not None:
        path.with_name("password").write_bytes(saved)
    with pytest.raises(SystemExit, match="2"):
        main(["check", "--config", str(path)])
    errors = capsys.readouterr().err
    assert "mqtt.password_file" in errors
    assert "s3cret" not in errors


@pytest.mark.filterwarnings("ignore::UnicodeWarning")
@settings(max_examples=300, suppress_health_check=list(HealthCheck))
@given(damaged(FULL))
def test_a_damaged_config_loads_or_is_refused_in_words(path, data):
    path.write_bytes(data)
    with suppress(InputError):
        assert load(path).interfaces


@pytest.mark.parametrize(("typed", "cause"), [("Dach", "text needs quotes"), ("“Dach”", "typographic quote")])
def test_a_syntax_error_has_its_place_and_its_likely_cause(path, typed, cause):
    path.write_text(FULL.replace('"Dach-Süd"', typed), "utf-8")
    with pytest.raises(InputError, match=f":2:8: not valid TOML: .*{cause}"):
        load(path)
