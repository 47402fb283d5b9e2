"""`setup` on a router with systemd."""

import pytest

from meshloom_agent.cli import build_parser, main
from meshloom_agent.config import Config, Interface
from meshloom_agent.settings import Settings
from meshloom_agent.setup import command, debian
from meshloom_agent.setup.steps import Router
from meshloom_schemas.errors import InputError
from tests.support.iw_output import OneRadio

pytestmark = pytest.mark.usefixtures("devices")
SUPPLICANT = "etc/wpa_supplicant/wpa_supplicant-mesh0.conf"
UNIT = "etc/systemd/system/multi-user.target.wants/wpa_supplicant@mesh0.service"


class Debian(OneRadio):
    def __init__(self, root):
        super().__init__(None, "managed")
        self.root = root
        for name in (
            "lib/firmware/regulatory.db",
            "run/NetworkManager/pid",
            "run/systemd/netif/state",
            "secret",
        ):
            self.put(name, "long enough")

    def put(self, name, text):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_text(text)

    def change(self, command, **_):
        self.changes.append(" ".join(command))
        if command[1] == "enable":
            (self.root / UNIT).parent.mkdir(parents=True)
            (self.root / UNIT).symlink_to("wpa_supplicant@.service")
        elif command[1] == "disable":
            (self.root / UNIT).unlink()

    def setup(self, *arguments, name="mesh0"):
        options = build_parser().parse_args(["--config", str(self.root / "agent.toml"), *arguments])
        command.run(
            Router(Config(Settings("a", outdoors=True), (Interface(name),)), self, self.root), options
        )
        return self.files()

    def files(self):
        return {
            str(each.relative_to(self.root)): each.read_text()
            for each in self.root.rglob("*")
            if each.is_file()
        }


@pytest.fixture
def box(tmp_path, monkeypatch):
    monkeypatch.setattr(debian, "find_tool", lambda name: name)
    return Debian(tmp_path)


def test_it_writes_what_the_router_needs_repeats_safely_and_puts_an_earlier_file_back(box, capsys):
    box.put(SUPPLICANT, 'network={\n psk="my old secret"\n}\n')
    before, secret = box.files(), ("--passphrase-file", str(box.root / "secret"))
    assert (box.setup(*secret), box.changes) == (before, [])
    files = box.setup("--apply", "--mesh-id", "roofs", *secret)
    for line in "country=DE", 'ssid="roofs"', "frequency=5765", 'sae_password="long enough"':
        assert line in files[SUPPLICANT]
    assert (box.root / SUPPLICANT).stat().st_mode & 0o077 == 0
    assert "interface-name:meshloom0" in files["etc/NetworkManager/conf.d/meshloom.conf"]
    assert "ManageForeignRoutes=no" in files["etc/systemd/networkd.conf.d/meshloom.conf"]
    assert box.changes[-1] == "systemctl enable --now wpa_supplicant@mesh0.service"
    box.changes.clear()
    assert (box.setup("--apply"), box.changes) == (files, [])
    assert 'ssid="roofs"' in box.setup("--apply", "--open")[SUPPLICANT]
    assert box.changes == ["systemctl try-restart wpa_supplicant@mesh0.service"]
    assert (box.setup("--undo"), (box.root / UNIT).is_symlink()) == (before, False)
    printed = capsys.readouterr().out
    assert "long enough" not in printed
    assert "old secret" not in printed


def test_the_operators_own_wpa_supplicant_is_left_alone(box, wpa_requests):
    assert SUPPLICANT not in box.setup("--apply", "--open")


def test_an_interface_that_the_router_lacks_is_named_with_those_that_it_has(box):
    with pytest.raises(
        InputError, match=r"no Wi-Fi interface wlan9: name one of its own in the config \(mesh0\)"
    ):
        box.setup("--apply", "--open", name="wlan9")


def test_the_options_of_setup_do_not_start_the_agent(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["--apply"])
    assert "--apply goes with setup, not with run" in capsys.readouterr().err
