from concurrent.futures import ThreadPoolExecutor

import pytest
from typer.testing import CliRunner

from meshloom.cli import app
from meshloom_agent.config import load
from meshloom_agent.daemon.credentials import load_credentials
from meshloom_controller.provision import mesh, nodes
from meshloom_controller.provision.folder import MeshFolder
from meshloom_schemas.errors import InputError
from tests.support.command_line import meshloom


@pytest.fixture
def folder(tmp_path):
    mesh.create(MeshFolder(tmp_path), ["localhost"], 8883, "meshloom")
    return MeshFolder(tmp_path)


def issue(folder, node, password=False, replace=False):
    return nodes.issue(folder, node, password=password, replace=replace)


@pytest.mark.parametrize("password", [False, True])
@pytest.mark.parametrize("node", ["007", "Dach-Süd", "..", "../ca", 'a"b\\1 #+', "📡"])
def test_any_id_gets_a_private_folder_that_the_agent_can_use(folder, node, password):
    bundle = issue(folder, node, password)
    config = load(bundle / "agent.toml")
    assert (config.settings.node, config.mqtt.port) == (node, 8884 if password else 8883)
    assert bool(load_credentials(config.mqtt).password) == password
    assert bundle.resolve().parent == folder.nodes
    assert not [path for path in (bundle, *bundle.iterdir()) if path.stat().st_mode & 0o077]


@pytest.mark.parametrize(("first", "second"), [(False, False), (False, True), (True, False), (True, True)])
def test_credentials_are_replaced_only_on_request_and_edits_carry_over(folder, first, second):
    bundle = issue(folder, "a", first)
    config = bundle / "agent.toml"
    config.write_text(config.read_text().replace("mesh0", "wlan7"))
    before = {path.name: path.read_bytes() for path in bundle.iterdir()}
    with pytest.raises(InputError, match="--replace"):
        issue(folder, "a", second)
    assert {path.name: path.read_bytes() for path in bundle.iterdir()} == before

    issue(folder, "a", second, replace=True)
    secret = "password" if second else "node.key"
    assert (bundle / secret).read_bytes() != before.get(secret)
    assert (bundle / "password").exists() != (bundle / "node.key").exists()
    assert (load(config).interfaces[0].name, load(config).mqtt.port) == ("wlan7", 8883 + second)


def test_commands_at_the_same_time_lose_no_password(folder):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda number: issue(folder, f"n{number}", password=True), range(16)))
    nodes.revoke(folder, "n1")
    users = {line.partition(":")[0] for line in (folder.broker / "passwords").read_text().splitlines()}
    assert users == {f"n{number}" for number in range(16)} - {"n1"}


def test_a_template_saved_on_windows_serves(folder):
    folder.agent_template.write_bytes(
        folder.agent_template.read_text().replace("\n", "\r\n").encode("utf-16")
    )
    assert load(issue(folder, "a") / "agent.toml").settings.node == "a"


@pytest.mark.parametrize(
    ("template", "words"),
    [
        ("node = ", "not valid TOML"),
        ('node = "x"', "needs a port"),
        ('node = "x"\nmqtt = { port = 1 }', "a line of its own"),
    ],
)
def test_an_unusable_template_is_named_before_anything_is_issued(folder, template, words):
    folder.agent_template.write_text(template)
    with pytest.raises(InputError, match=words):
        issue(folder, "a")
    assert not list(folder.nodes.iterdir())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["a\nb"], "no node id"),
        (["x" * 65], "no node id"),
        (["ü" * 20], "use --password"),
        (["nobody", "--revoke"], "has no credentials"),
        (["a", "--revoke", "--password"], "goes without"),
        (["a", "--folder", "nodes"], "did not make this folder"),
    ],
)
def test_bad_requests_name_their_cause(folder, monkeypatch, arguments, words):
    monkeypatch.chdir(folder.root)
    error = CliRunner().invoke(app, ["credentials", *arguments]).exception
    assert isinstance(error, InputError)
    assert words in str(error)


def test_the_two_commands_work_without_options_and_print_no_secret(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("socket.gethostname", lambda: "roof")
    assert "connect to roof" in CliRunner().invoke(app, ["init"]).output
    output = CliRunner().invoke(app, ["credentials", "a", "--password"]).output
    assert "reload mosquitto" in output
    assert (tmp_path / "nodes/a/password").read_text().strip() not in output


def test_a_renamed_node_starts_from_the_old_ones_config(folder, capsys, monkeypatch):
    config = issue(folder, "roof") / "agent.toml"
    config.write_text(config.read_text().replace("mesh0", "wlan7"))
    monkeypatch.setenv("MESHLOOM_CONFIG", str(folder.controller_config))
    meshloom(capsys, "credentials", "attic", "--like", "roof")
    renamed = load(folder.nodes / "attic/agent.toml")
    assert (renamed.settings.node, renamed.interfaces[0].name) == ("attic", "wlan7")
    assert "--like: there is no" in meshloom(capsys, "credentials", "b", "--like", "rof", status=2)
