"""`setup` and `doctor` on OpenWrt's settings."""

import subprocess

import pytest

from meshloom_agent.backends import BackendError
from meshloom_agent.cli import build_parser
from meshloom_agent.config import Config, Interface
from meshloom_agent.doctor.checks import check_settings
from meshloom_agent.settings import Settings
from meshloom_agent.setup import command
from meshloom_agent.setup.steps import Router
from meshloom_schemas.errors import InputError
from tests.support.openwrt import OpenWrt

SECRET = "it's $(secret) #1"


class Box(OpenWrt):
    def __init__(self, root):
        super().__init__(root)
        self.put("passphrase", f"{SECRET}\r\n")
        self.usual = "--country", "de", "--passphrase-file", str(root / "passphrase"), "--dns", "192.168.1.1"
        self.configure()

    def configure(self, names=("mesh0", "mesh1"), prefixes=("192.168.7.0/24",), **settings):
        config = Config(Settings("a", prefixes=prefixes, **settings), tuple(map(Interface, names)))
        self.router = Router(config, self, self.root)

    def setup(self, *arguments):
        command.run(
            self.router, build_parser().parse_args(["--config", str(self.root / "agent.toml"), *arguments])
        )
        return self.settings()

    def findings(self):
        return "\n".join(map(" ".join, check_settings(self.router)))


@pytest.fixture
def box(tmp_path):
    return Box(tmp_path)


def test_a_stock_router_gets_each_radio_enabled_on_its_own_band_and_passes_the_doctor(box, capsys):
    settings = box.setup("--apply", *box.usual)
    wireless, firewall = settings["wireless"], settings["firewall"]
    radios = [
        [wireless[name][key] for key in ("channel", "htmode", "country", "disabled")]
        for name in ("radio0", "radio1")
    ]
    assert radios == [["1", "HE20", "DE", "0"], ["36", "HE20", "DE", "0"]]
    assert wireless["default_radio0"]["disabled"] == wireless["@wifi-iface[1]"]["disabled"] == "1"
    assert wireless["mesh0"] == {
        "device": "radio1",
        "ifname": "mesh0",
        "mode": "mesh",
        "mesh_id": "meshloom",
        "encryption": "sae",
        "key": SECRET,
        "mesh_fwding": "0",
        "mesh_nolearn": "1",
    }
    assert firewall["meshloom"]["device"] == ("mesh0", "mesh1", "meshloom0")
    assert (firewall["@defaults[0]"]["flow_offloading"], "meshloom_to_wan" in firewall) == ("0", False)
    assert settings["dhcp"]["@dnsmasq[0]"]["server"] == ("/office/10.0.0.9", "192.168.1.1")
    assert box.findings().startswith("ok ")
    assert "secret" not in capsys.readouterr().out
    assert (box.root / command.RECORD_NAME).stat().st_mode & 0o077 == 0


def test_the_printed_script_changes_nothing_and_does_what_apply_does(box, tmp_path, capsys):
    before = box.settings()
    assert (box.setup(*box.usual), box.country, box.reloads) == (before, "00", 0)
    # A real shell reads the script. Its `uci` passes each command on, and the other tools do nothing.
    tools = """uci() { [ "$1" != -q ] || shift; [ "$1" = commit ] || printf '%s "%s"\\n' "$1" "$2"; }\n"""
    tools += "".join(f"{name}() {{ :; }}\n" for name in ("mkdir", "touch", "chmod", "reload_config"))
    text = capsys.readouterr().out.replace("cat > /lib/upgrade/keep.d/meshloom", ":")
    box.edit(*subprocess.check_output(["sh", "-ec", tools + text], text=True).splitlines())
    box.edit(*(f'set wireless.{name}.key="{SECRET}"' for name in ("mesh0", "mesh1")))
    assert box.settings() == Box(tmp_path / "other").setup("--apply", *box.usual)


def test_it_is_safe_to_repeat_and_undoes_several_runs_at_once(box):
    stock, first = box.settings(), box.setup("--apply", *box.usual)
    assert (box.setup("--apply", *box.usual), box.setup("--apply"), box.reloads) == (first, first, 1)
    assert "key" not in box.setup("--apply", "--open", "--dns", "9.9.9.9")["wireless"]["mesh1"]
    assert box.setup("--undo", "--dry-run") != stock
    assert box.setup("--undo") == box.setup("--undo") == stock
    assert not (box.root / "lib/upgrade/keep.d/meshloom").exists()


def test_undo_keeps_later_edits_and_finds_an_unnamed_section_that_has_moved(box, capsys):
    box.setup("--apply", *box.usual)
    box.edit("set wireless.radio1.channel=44", "set firewall.guests=zone", "delete wireless.default_radio0")
    settings = box.setup("--undo")
    assert (settings["wireless"]["radio1"]["channel"], settings["wireless"]["radio1"]["htmode"]) == (
        "44",
        "HE80",
    )
    assert "disabled" not in settings["wireless"]["@wifi-iface[0]"]
    assert "guests" in settings["firewall"]
    assert "wireless.radio1.channel was changed after setup" in capsys.readouterr().out


def test_an_outdoor_gateway_gets_a_legal_channel_and_serves_the_other_routers(box):
    box.configure(["mesh0"], ("192.168.7.0/24", "0.0.0.0/0"), outdoors=True)
    settings = box.setup("--apply", "--country", "DE", "--open")
    assert (settings["wireless"]["radio1"]["channel"], settings["wireless"]["radio0"]["disabled"]) == (
        "149",
        "1",
    )
    assert settings["firewall"]["meshloom_to_wan"] == {"src": "meshloom", "dest": "wan"}
    assert settings["dhcp"]["@dnsmasq[0]"]["localservice"] == "0"


def test_dns_is_not_opened_on_a_gateway_whose_firewall_lets_the_internet_in(box):
    box.configure(prefixes=("0.0.0.0/0",))
    box.edit("set firewall.@zone[1].input=ACCEPT")
    assert box.setup("--apply", *box.usual)["dhcp"]["@dnsmasq[0]"]["localservice"] == "1"


def test_an_access_point_in_use_is_turned_off_only_on_request(box):
    box.edit("set wireless.radio0.disabled=0")
    before = box.settings()
    with pytest.raises(InputError, match=r"mesh1 has no radio \(radio0 carries the access point 'OpenWrt'"):
        box.setup("--apply", *box.usual)
    assert (box.settings(), box.country) == (before, "00")
    assert (
        box.setup("--apply", "--radio", "mesh1=radio0", *box.usual)["wireless"]["default_radio0"]["disabled"]
        == "1"
    )


def test_a_running_mesh_is_taken_over_with_its_channel_width_and_key(box):
    box.configure(["mesh0"])
    mesh = {
        "device": "radio1",
        "mode": "mesh",
        "mesh_id": "old",
        "encryption": "sae",
        "key": "k",
        "network": "lan",
    }
    box.edit(
        "set wireless.old=wifi-iface", *(f"set wireless.old.{key}={value}" for key, value in mesh.items())
    )
    box.edit("set wireless.radio1.disabled=0", "set wireless.radio1.channel=44")
    wireless = box.setup("--apply", "--country", "DE", "--radio", "mesh0=radio1")["wireless"]
    assert (wireless["radio1"]["channel"], wireless["radio1"]["htmode"]) == ("44", "HE80")
    assert [wireless["old"].get(key) for key in ("ifname", "mesh_id", "key", "network")] == [
        "mesh0",
        "old",
        "k",
        None,
    ]


@pytest.mark.parametrize(
    ("mistake", "finding"),
    [
        ("set wireless.radio1.disabled=1", "PROBLEM radio1 is disabled"),
        ("set wireless.mesh1.disabled=1", "PROBLEM mesh1 is disabled"),
        (
            "set wireless.radio0.channel=36",
            "PROBLEM radio0 (2.4 GHz) is set to channel 36, which it does not have",
        ),
        ("delete wireless.radio0.country", "PROBLEM radio0 is not set to the country DE"),
        ("set wireless.mesh0.network=lan", "PROBLEM mesh0 belongs to the network lan"),
        ("delete wireless.mesh0.mesh_fwding", "PROBLEM mesh0 forwards by 802.11s"),
        ("set firewall.meshloom.device=meshloom0", "PROBLEM the firewall's zone meshloom lacks mesh0, mesh1"),
        ("delete firewall.meshloom", "PROBLEM the firewall has no zone"),
        ("set firewall.@defaults[0].drop_invalid=1", "PROBLEM drop_invalid drops relayed packets"),
        ("delete dhcp.@dnsmasq[0].server", "note dnsmasq has no server to ask"),
    ],
)
def test_the_doctor_catches_a_mistake_and_setup_mends_it(box, mistake, finding):
    box.setup("--apply", *box.usual)
    box.edit(mistake)
    assert box.findings().startswith(finding)
    box.setup("--apply", *box.usual)
    assert box.findings().startswith("ok ")


@pytest.mark.parametrize(
    ("has_apk", "add", "remove"), [(False, "opkg install", "opkg remove"), (True, "apk add", "apk del")]
)
def test_packages_and_firmware_are_named_with_the_routers_own_commands_and_come_first(
    box, has_apk, add, remove
):
    if has_apk:
        box.put("lib/apk/db/installed", "")
    box.packages = [
        "iw",
        "libopenssl3",
        "wpad-basic-mbedtls",
        "kmod-ath10k-ct-smallbuffers",
        "ath10k-firmware-qca9887-ct",
    ]
    box.combinations = "\tvalid interface combinations:\n\t\t * #{ managed } <= 8, #{ AP } <= 7,\n"
    for words in (
        f"{add} ip-full kmod-vxlan",
        f"{remove} wpad-basic-mbedtls && {add} wpad-mesh-openssl",
        f"{remove} kmod-ath10k-ct-smallbuffers ath10k-firmware-qca9887-ct && ",
        f"{add} kmod-ath10k-smallbuffers ath10k-firmware-qca9887\n",
    ):
        assert words in box.findings()
    before = box.settings()
    with pytest.raises(BackendError, match="installs no packages"):
        box.setup("--apply", *box.usual)
    assert box.settings() == before


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--open"], "give --country"),
        (["--country", "DE"], "give --passphrase-file"),
        (["--country", "Germany"], "no country code"),
        (["--country", "XX", "--open"], "did not take the country XX"),
        (["--mesh-id", 'a"b'], "--mesh-id: use 1 to 32"),
        (["--dns", "gateway"], "--dns: 'gateway' does not appear"),
        (["--radio", "radio0"], "INTERFACE=RADIO"),
        (["--radio", "mesh0=radio7"], "no radio7, but radio0, radio1"),
        (["--radio", "mesh9=radio0"], "no radio interface mesh9"),
        (["--radio", "mesh0=radio0", "--radio", "mesh1=radio0"], "only one mesh interface"),
    ],
)
def test_what_is_missing_or_wrong_is_named_and_nothing_changes(box, monkeypatch, arguments, words):
    monkeypatch.setattr(command, "COUNTRY_WAIT_S", 0)
    before = box.settings()
    with pytest.raises((InputError, BackendError), match=words):
        box.setup("--apply", *arguments)
    assert (box.settings(), box.country) == (before, "00")


@pytest.mark.parametrize("saved", ["long enough \n", "short", 'with a "quote"', "Straßenfest"])
def test_a_passphrase_that_would_not_match_the_other_routers_is_refused_unquoted(box, saved):
    box.put("passphrase", saved)
    with pytest.raises(InputError, match="--passphrase-file") as refusal:
        box.setup("--apply", *box.usual)
    assert saved.strip() not in str(refusal.value)


def test_somebody_elses_unsaved_changes_are_not_committed(box):
    box.change(["uci", "batch"], stdin="set firewall.@zone[1].input=ACCEPT\n")
    with pytest.raises(BackendError, match="uci revert firewall"):
        box.setup("--apply", *box.usual)
