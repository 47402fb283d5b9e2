import pytest

from meshloom_controller.provision import certificates, mesh, nodes
from meshloom_controller.provision.folder import MeshFolder
from tests.support.command_line import meshloom

LOCAL = {"localhost", "127.0.0.1"}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    mesh.create(made := MeshFolder(tmp_path), ["old.example", "fd00::1"], 8883, "meshloom")
    nodes.issue(made, "roof", password=False, replace=False)
    monkeypatch.chdir(tmp_path)
    return made


def hosts_of(folder):
    return set(certificates.hosts_of((folder.broker / "broker.crt").read_bytes()))


@pytest.mark.parametrize("command", [("init", "--renew-broker"), ("renew", "broker")])
def test_the_broker_keeps_its_names_and_its_authority(folder, capsys, command):
    authority, key = (folder.root / "ca.crt").read_bytes(), (folder.broker / "broker.key").stat()
    assert "keeps old.example, fd00::1" in meshloom(capsys, *command, "--host", "192.0.2.1")
    assert hosts_of(folder) == {"192.0.2.1", "old.example", "fd00::1"} | LOCAL
    assert (folder.root / "ca.crt").read_bytes() == authority
    assert (folder.broker / "broker.key").stat().st_uid == key.st_uid


def test_dropping_a_name_lists_the_configs_that_use_it(folder, capsys):
    assert "Warning" not in meshloom(capsys, "renew", "broker", "--drop-host", "fd00:0::1")
    said = meshloom(capsys, "renew", "broker", "--drop-host", "OLD.example")
    assert "lacks old.example" in said
    assert "agent-template.toml, nodes/roof/agent.toml" in said
    assert hosts_of(folder) == LOCAL


def test_a_damaged_certificate_is_renewed_for_the_names_in_use(folder, capsys):
    (folder.broker / "broker.crt").write_text("damaged")
    meshloom(capsys, "renew", "broker")
    assert hosts_of(folder) == {"old.example"} | LOCAL


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("broker --drop-host typo.example", "has no typo.example"),
        ("broker --drop-host localhost", "the server uses"),
        ("authority switch", "authority start` first"),
        ("authority finish", "no renewal is under way"),
    ],
)
def test_a_wrong_request_changes_nothing(folder, capsys, arguments, words):
    before = {path: path.read_bytes() for path in folder.root.rglob("*.*")}
    assert words in meshloom(capsys, "renew", *arguments.split(), status=2)
    assert {path: path.read_bytes() for path in folder.root.rglob("*.*")} == before


def test_the_old_authority_is_not_deleted_while_the_broker_needs_it(folder, capsys):
    meshloom(capsys, "renew", "authority", "start")
    assert "switch` first" in meshloom(capsys, "renew", "authority", "finish", status=2)
