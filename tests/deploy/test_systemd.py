"""The manual's recipes under a real systemd. The tests build on each other, in one container."""

import json
import os
import re
import shutil

import pytest

from tests.support.container import CHECKOUT, booted
from tests.support.waiting import eventually

pytestmark = [
    pytest.mark.kernel,
    pytest.mark.timeout(600),
    pytest.mark.skipif(
        os.geteuid() != 0 or not shutil.which("systemd-nspawn"), reason="needs root and systemd-nspawn"
    ),
]

CONTROLLER, AGENT = "meshloom-controller", "meshloom-agent"
CONFIG = "/etc/meshloom/controller.toml"
UNIT = f"/etc/systemd/system/{CONTROLLER}.service"
SYSTEM_BROKER = """
printf '%s\\n' 'per_listener_settings true' 'listener 8883 127.0.0.1' > /etc/mosquitto/conf.d/a.conf
systemctl start mosquitto
"""
# The steps that need the network are left out: the container has these programs already.
INSTALLS_PACKAGES = re.compile(r"(?m)^(apt-get|python3 -m venv|/opt/meshloom/bin/pip|ln -s /opt).*")
ADD_PORT = """
cp deploy/systemd/meshloom-agent.service /etc/systemd/system/
ip link add name mesh0 up type veth peer name far0
ip link set dev far0 up
sed -i 's/^#report_s.*/report_s = 1.0/' /etc/meshloom/agent-template.toml
echo 'role = "wired"' >> /etc/meshloom/agent-template.toml
"""
QUICK_TIMERS = f"""
sed -i 's/^#settle_s.*/settle_s = 0.3/' {CONFIG}
systemctl kill --kill-whom=main --signal=HUP {CONTROLLER}
"""


def recipe(page, heading, block=0):
    """Return a block of commands from the manual."""
    section = (CHECKOUT / "docs" / page).read_text().partition(f"# {heading}\n")[2]
    commands = re.findall(r"(?s)```sh\n(.*?)```", section)[block]
    return INSTALLS_PACKAGES.sub("", commands).replace("192.0.2.10", "127.0.0.1")


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    with booted(tmp_path_factory.mktemp("container") / "root") as container:
        container.run(SYSTEM_BROKER + recipe("deployment.md", "The server") + ADD_PORT + QUICK_TIMERS)
        yield container


def api(machine, route):
    """Ask without the `meshloom` command, which is slow to start for a loop."""
    request = f"exec 3<>/dev/tcp/127.0.0.1/9750; printf 'GET /api/{route} HTTP/1.0\\r\\n\\r\\n' >&3; cat <&3"
    return json.loads(machine.run(f'bash -c "{request}"').partition("\n\n")[2])


def in_sync(machine):
    return [node["id"] for node in api(machine, "nodes") if node["online"] and node["in_sync"]]


def start_router(machine, node):
    machine.run(f"cp /etc/meshloom/nodes/{node}/* /etc/meshloom/; systemctl restart {AGENT}")


def logs(machine, words, times=1):
    eventually(lambda: machine.journal().count(words) >= times, 120)


def test_the_controller_starts_without_privileges_and_reaches_the_broker(machine):
    logs(machine, "connected to the broker")
    status = machine.run(f"cat /proc/{machine.show(CONTROLLER, 'MainPID')}/status")
    assert "CapEff:\t0000000000000000" in status
    assert "Seccomp:\t2" in status
    assert machine.run("stat -c %U /var/lib/meshloom/meshloom.sqlite").strip() == "meshloom"


def test_a_second_mesh_runs_beside_the_first_and_the_systems_mosquitto(machine):
    said = machine.run(recipe("deployment.md", "Another mesh on the same server"))
    assert "ports 8903 and 8904, the controller 8905, and the map 9760" in said
    logs(machine, "127.0.0.1:8905")
    assert (
        machine.run("systemctl is-active mosquitto meshloom-broker meshloom-broker@lab").split()
        == ["active"] * 3
    )
    machine.run("systemctl stop --no-block meshloom-controller@lab")
    machine.run("systemctl stop meshloom-broker@lab")
    machine.run("ls /var/lib/meshloom-lab/meshloom.sqlite /var/lib/mosquitto-meshloom-lab/mosquitto.db")


@pytest.mark.parametrize("option", ["--password", ""])
def test_an_agent_joins_with_two_capabilities_and_keeps_forwarding_when_it_stops(machine, option):
    machine.run(f"""
        meshloom-agent clean --config /etc/meshloom/agent-template.toml
        meshloom credentials roof --folder /etc/meshloom --replace {option}
        cp /etc/meshloom/nodes/roof/* /etc/meshloom/
        systemctl reload meshloom-broker
        systemctl start {AGENT}
    """)
    try:
        # Forwarding comes only after a report has led to a plan, and that has come back.
        eventually(lambda: "meshloom0" in machine.attempt("ip -6 address show scope global").stdout, 180)
        assert "CapEff:\t0000000000003000" in machine.run(
            f"cat /proc/{machine.show(AGENT, 'MainPID')}/status"
        )
        eventually(lambda: "lookup 7700" in machine.run("ip -6 rule"))
    finally:
        print(machine.journal())
        machine.run(f"systemctl stop {AGENT}")
    assert machine.run("cat /proc/sys/net/ipv6/conf/mesh0/seg6_enabled").strip() == "1"
    assert {"forwarding.json", "snapshot"} <= set(machine.run("ls /run/meshloom-agent").split())


def test_a_new_board_takes_the_place_of_the_old(machine):
    machine.run(recipe("operating.md", "Replacing a board"))
    machine.run(
        "meshloom-agent clean; rm -rf /run/meshloom-agent; ip link set mesh0 address 02:00:00:00:00:42"
    )
    start_router(machine, "roof")
    eventually(lambda: "02:00:00:00:00:42" in str(api(machine, "nodes")) and in_sync(machine) == ["roof"])


def test_a_node_is_renamed(machine):
    machine.run(recipe("operating.md", "Backup") + recipe("operating.md", "Renaming a node"))
    start_router(machine, "attic")
    eventually(lambda: "meshloom forget roof" in str(api(machine, "status")["warnings"]))
    eventually(lambda: [node["id"] for node in api(machine, "scenario")["nodes"]] == ["attic"])
    # Status 1 means "not now", as while a plan is being made.
    eventually(lambda: machine.attempt(recipe("operating.md", "Renaming a node", 1)).returncode != 1)
    eventually(lambda: in_sync(machine) == ["attic"])
    assert [port["mac"] for node in api(machine, "nodes") for port in node["radios"]] == ["02:00:00:00:00:42"]
    machine.run("test ! -e /etc/meshloom/authority/roof.crt")


def test_an_older_store_is_restored_and_takes_the_mesh_over(machine):
    machine.run(recipe("operating.md", "Restoring").replace("20260101-030000", "*"))
    eventually(lambda: api(machine, "status")["mode"] == "standby")
    machine.run("meshloom take-over")
    eventually(lambda: api(machine, "status")["mode"] == "active")
    assert set(machine.run("stat -c %U /var/lib/meshloom/*").split()) == {"meshloom"}


def test_a_lost_server_is_rebuilt_from_a_backup(machine):
    machine.run(f"""
        systemctl disable --now {CONTROLLER} meshloom-broker
        meshloom backup /var/backups/last
        rm -r /etc/meshloom /var/lib/meshloom /var/lib/mosquitto-meshloom
    """)
    restore = f"meshloom restore /var/backups/last --config {CONFIG}"
    machine.run(re.sub("meshloom init .*", restore, recipe("deployment.md", "The server")))
    eventually(lambda: "attic" in [node["id"] for node in api(machine, "nodes") if node["online"]])
    machine.run("meshloom pause")


def test_a_mesh_in_the_systems_mosquitto_is_warned_of_and_moved_out(machine):
    machine.run("""
        systemctl disable --now meshloom-broker
        sed -i '/^per_listener_settings/d; /^persistence/d' /etc/meshloom/broker/mosquitto.conf
        sed -i '/limits$/d' /etc/meshloom/broker/acl
        ln -s /etc/meshloom/broker/mosquitto.conf /etc/mosquitto/conf.d/meshloom.conf
        systemctl restart mosquitto
    """)
    eventually(lambda: "access rules are not in force" in str(api(machine, "status")["warnings"]))
    machine.run(recipe("deployment.md", "From the first release") + recipe("deployment.md", "Upgrading"))
    eventually(lambda: "access rules" not in str(api(machine, "status")["warnings"]))
    machine.run(f"systemctl is-active mosquitto; systemctl stop {AGENT}")


def test_a_reload_takes_a_good_config_and_a_bad_one_fails_without_stopping_the_controller(machine):
    process = machine.show(CONTROLLER, "MainPID")
    machine.run(f"sed -i 's/^#history = 100/history = 50/' {CONFIG}; systemctl reload {CONTROLLER}")
    logs(machine, "config reloaded")
    refused = machine.attempt(f"sed -i 's/^history/histroy/' {CONFIG}; systemctl reload {CONTROLLER}")
    assert "Mode" in machine.run("meshloom status")
    machine.run(f"sed -i 's/^histroy/history/' {CONFIG}")
    assert refused.returncode
    logs(machine, "the old config stays")
    assert (machine.show(CONTROLLER, "ActiveState"), machine.show(CONTROLLER, "MainPID")) == (
        "active",
        process,
    )


def test_the_watchdog_is_fed_and_replaces_a_controller_that_hangs(machine):
    machine.run(f"""
        sed -i 's/^WatchdogSec=.*/WatchdogSec=10/; s/^RestartSec=.*/RestartSec=0/' {UNIT}
        systemctl daemon-reload
        systemctl restart {CONTROLLER}
    """)
    fed = machine.show(CONTROLLER, "WatchdogTimestampMonotonic")
    eventually(lambda: machine.show(CONTROLLER, "WatchdogTimestampMonotonic") != fed, 60)
    process = machine.show(CONTROLLER, "MainPID")
    starts = machine.journal().count("controller started")
    machine.run(f"kill -STOP {process}")
    logs(machine, "Watchdog timeout")
    machine.attempt(f"kill -CONT {process}")
    logs(machine, "controller started", times=starts + 1)
    eventually(lambda: machine.show(CONTROLLER, "ActiveState") == "active")


def test_the_controller_stops_cleanly_and_nothing_crashed_in_its_sandbox(machine):
    machine.run(f"systemctl stop {CONTROLLER}")
    assert (machine.show(CONTROLLER, "Result"), machine.show(CONTROLLER, "ExecMainStatus")) == (
        "success",
        "0",
    )
    assert "Traceback" not in machine.journal()
