"""`meshloom doctor` on a real mosquitto, with each way in which the rules can fail."""

import pytest

from meshloom_controller.provision import nodes
from meshloom_testbed.broker import LOOPBACK, free_port
from tests.support.broker_clients import Client
from tests.support.command_line import meshloom
from tests.support.secure_broker import secure_broker

pytestmark = pytest.mark.integration


@pytest.fixture
def site():
    with secure_broker() as broker:
        yield broker


def doctor(capsys, site, status):
    return meshloom(capsys, "doctor", "--config", site.folder.controller_config, status=status)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def beside_another_listener(site):
    """Run the config as conf.d would, after a file with per_listener_settings."""
    other = f"per_listener_settings true\nlistener {free_port()} {LOOPBACK}\n"
    (shared := site.folder.root / "shared.conf").write_text(other + site.folder.broker_config.read_text())
    site.restart(shared)


def test_a_sound_broker_passes_and_its_clients_stay_connected(site, capsys):
    bundle = nodes.issue(site.folder, "a", password=False, replace=False)
    router = Client(site.port, bundle / "ca.crt", pair=bundle / "node").subscribe("#")
    try:
        said = doctor(capsys, site, 0)
        # Any message or disconnection would come before this answer.
        router.subscribe("more")
    finally:
        router.close()
    assert [line.split()[0] for line in said.splitlines()] == ["ok"] * 7
    assert f"on port {site.port}, a router can speak only for itself" in said


def test_the_first_releases_config_loses_its_rules_in_a_shared_mosquitto(site, capsys):
    edit(site.folder.broker_config, "per_listener_settings false\n", "")
    beside_another_listener(site)
    said = doctor(capsys, site, 1)
    assert "the access rules are not in force" in said
    for deed in ("write another's report", "write another's desired state", "read another's desired state"):
        assert f"a router can {deed}" in said


def test_todays_config_keeps_its_rules_even_there(site, capsys):
    beside_another_listener(site)
    doctor(capsys, site, 0)


@pytest.mark.parametrize(
    ("file", "old", "new", "fault"),
    [
        (
            "broker/acl",
            "write meshloom/v1/node/%u/report",
            "write meshloom/v1/node/+/report",
            "another's report",
        ),
        (
            "broker/acl",
            "read meshloom/v1/node/%u/desired",
            "read meshloom/v1/node/+/desired",
            "read another's",
        ),
        ("agent-template.toml", 'host = "127.0.0.1"', 'host = "new.example"', "lacks new.example"),
    ],
)
def test_one_changed_line_is_found(site, capsys, file, old, new, fault):
    edit(site.folder.root / file, old, new)
    site.restart()
    assert fault in doctor(capsys, site, 1)


def test_an_added_listener_that_needs_no_login_is_found(site, capsys):
    added = f"allow_anonymous true\nlistener {(port := free_port())} {LOOPBACK}"
    edit(site.folder.broker_config, "allow_anonymous false", added)
    site.restart()
    assert f"port {port} lets in a client with no login" in doctor(capsys, site, 1)


def test_the_first_releases_rules_lack_limits_until_they_are_renewed(site, capsys):
    acl = site.folder.broker / "acl"
    released = [line for line in acl.read_text().splitlines() if "/limits" not in line]
    acl.write_text(before := "\n".join([*released, "user monitor", "topic read meshloom/v1/node/+/report"]))
    site.restart()
    assert "keep rate limits from the routers" in doctor(capsys, site, 1)
    assert "topic write meshloom/v1/node/+/limits" in meshloom(
        capsys, "renew", "rules", "--folder", site.folder.root
    )
    assert "up to date" in meshloom(capsys, "renew", "rules", "--folder", site.folder.root)
    assert acl.read_text().startswith(before)
    site.restart()
    doctor(capsys, site, 0)


def test_rules_for_another_prefix_are_found(site, capsys, monkeypatch):
    monkeypatch.setattr("meshloom_controller.service.access.WAIT_S", 0.1)
    edit(site.folder.controller_config, 'prefix = "meshloom"', 'prefix = "lab"')
    said = doctor(capsys, site, 1)
    assert "may be for another prefix" in said
    assert "own report does not reach the controller" in said


def test_a_link_from_the_old_recipe_and_a_stopped_broker_are_named(site, capsys, tmp_path, monkeypatch):
    monkeypatch.setattr("meshloom_controller.provision.folder.SYSTEM_BROKER_CONFIGS", tmp_path)
    (tmp_path / "meshloom.conf").symlink_to(site.folder.broker_config)
    site.running.close()
    said = doctor(capsys, site, 1)
    assert "meshloom.conf loads this mesh into the system's mosquitto" in said
    assert "Connection refused" in said
