import re
import socket
import tomllib
from dataclasses import fields
from pathlib import Path

import pytest
from cryptography import x509
from pydantic import BaseModel

from meshloom_agent import config as agent_config
from meshloom_agent.settings import Timing
from meshloom_controller.provision import mesh, ports
from meshloom_controller.provision.folder import MeshFolder
from meshloom_controller.service.settings import check_secrets, load_config
from meshloom_schemas.config import ControllerConfig
from meshloom_schemas.errors import InputError
from meshloom_schemas.topics import node_segment
from tests.support.command_line import meshloom

SETTING = re.compile(r"(?m)^#(?=[\w\[])(.*)$")


@pytest.fixture
def folder(tmp_path):
    made = MeshFolder(tmp_path / "my mesh")
    mesh.create(made, ["Broker.example", "fd00::1"], 8883, 'lab/"süd"')
    return made


def uncommented(path, *, examples):
    text = SETTING.sub(
        lambda line: line[1] if examples or "# example" not in line[1] else "", path.read_text()
    )
    copy = path.with_name(f"uncommented-{path.name}")
    copy.write_text(text)
    return copy


def hosts_of(folder):
    certificate = x509.load_pem_x509_certificate((folder.broker / "broker.crt").read_bytes())
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    return {str(name.value) for name in names}


def test_the_controller_config_is_valid_and_its_comments_show_the_true_defaults(folder):
    config = load_config(folder.controller_config)
    check_secrets(config)
    assert config.mqtt.prefix == 'lab/"süd"'
    assert load_config(uncommented(folder.controller_config, examples=False)).to_data() == config.to_data()
    assert load_config(uncommented(folder.controller_config, examples=True)).nodes["roof"].gateway


def test_the_controller_config_shows_every_setting(folder):
    shown = tomllib.loads(uncommented(folder.controller_config, examples=True).read_text())
    assert set(shown) == set(ControllerConfig.model_fields)
    for name, section in ControllerConfig():
        if isinstance(section, BaseModel) and name not in ("mqtt", "http"):
            assert set(shown[name]) == set(type(section).model_fields)


def test_the_agent_config_is_valid_and_its_comments_show_the_true_defaults(folder):
    config = agent_config.load(folder.agent_template)
    assert (config.mqtt.host, config.mqtt.prefix) == ("broker.example", 'lab/"süd"')
    defaults = uncommented(folder.agent_template, examples=False)
    assert agent_config.load(defaults) == config
    assert set(tomllib.loads(defaults.read_text())["timing"]) == {each.name for each in fields(Timing)}
    assert len(agent_config.load(uncommented(folder.agent_template, examples=True)).interfaces) == 2


def test_secrets_are_readable_by_their_owner_alone(folder):
    secrets = [*folder.root.rglob("*.key"), folder.broker / "passwords", folder.authority, folder.nodes]
    assert len(secrets) == 6
    assert not [path for path in secrets if path.stat().st_mode & 0o077]


def test_no_node_can_have_the_controllers_user_name():
    assert node_segment(mesh.CONTROLLER_USER) != mesh.CONTROLLER_USER


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "controller.toml").write_text("mine")
    with pytest.raises(InputError, match=r"controller\.toml exists"):
        mesh.create(MeshFolder(tmp_path), ["localhost"], 8883, "meshloom")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_failure_half_way_leaves_nothing_behind(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(mesh, "_write_configs", full_disk)
    with pytest.raises(InputError, match="No space left"):
        mesh.create(MeshFolder(tmp_path), ["localhost"], 8883, "meshloom")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("host", ["", "broker:8883", "mqtt://broker", "0.0.0.0", "10.0.0.300", 'a"b', "a\n"])
def test_a_bad_host_is_named(tmp_path, host):
    with pytest.raises(InputError, match="--host"):
        mesh.create(MeshFolder(tmp_path), [host], 8883, "meshloom")


def test_the_brokers_certificate_names_each_host_and_the_server_itself(folder):
    assert hosts_of(folder) == {"broker.example", "fd00::1", "localhost", "127.0.0.1"}


@pytest.mark.parametrize(
    ("root", "unit", "state"),
    [
        ("/etc/meshloom", "meshloom-broker", Path("/var/lib/meshloom")),
        ("/etc/meshloom-lab.2", "meshloom-broker@lab.2", Path("/var/lib/meshloom-lab.2")),
        ("/etc/meshloom-a b", None, None),
        ("/srv/meshloom", None, None),
    ],
)
def test_the_folder_names_its_units_and_its_state(root, unit, state):
    assert (MeshFolder(Path(root)).unit("broker"), MeshFolder(Path(root)).service_state) == (unit, state)


def test_a_served_mesh_avoids_the_ports_of_programs_and_of_stopped_meshes(tmp_path, monkeypatch):
    monkeypatch.setattr(MeshFolder, "service_state", tmp_path / "state")
    monkeypatch.setattr(ports, "_is_bound", lambda port: port == 8884)
    first, second = MeshFolder(tmp_path / "meshloom"), MeshFolder(tmp_path / "meshloom-lab")
    assert ports.choose(first, None, None) == (8893, 9750, [])
    mesh.create(first, ["localhost"], 8893, "meshloom")
    assert ports.choose(second, None, None) == (8903, 9760, [])
    mesh.create(second, ["localhost"], 8903, "meshloom", 9760)
    assert load_config(second.controller_config).http.port == 9760


def test_init_names_a_port_that_is_taken(tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        assert f"Port {port} is taken" in meshloom(
            capsys, "init", tmp_path, "--host", "a", "--http-port", port
        )
    assert "one of the broker's ports" in meshloom(capsys, "init", tmp_path, "--http-port", 8884, status=2)
