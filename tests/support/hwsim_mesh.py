"""Routers on mac80211_hwsim in the guest, each running the agent's zipapp, under the real controller."""

import json
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from meshloom_controller.cli.client import Client, Unavailable
from meshloom_testbed.broker import free_port
from tests.support.guest import HOST_ADDRESS

RADIOS = ("mesh0", "mesh1")
CHANNELS = [36, 40, 44, 48]
_OBSERVE_GAP_S = 1.5
_PYTHON = next(
    filter(Path.exists, map(Path, ("/usr/bin/python{}.{}".format(*sys.version_info), sys.executable)))
)
"""Debian's own build is the quicker one under emulation."""
_TRACING = "/sys/kernel/debug/tracing"
_BLOCK_ACK_EVENT = re.compile(r"phy(\d+) vif:\S+ +sta:(\S+) tid 0,.* action ([2-6])$", re.MULTILINE)
"""Actions 2 to 6 are the sender's, and 6 says that the session is open."""
_SUPPLICANT = """ctrl_interface=/run/wpa_supplicant
network={
    ssid="roofs"
    mode=5
    frequency=5180
    key_mgmt=SAE
    sae_password="only for this test"
    ieee80211w=2
    disable_ht40=1
    max_oper_chwidth=0
    mesh_fwding=0
    beacon_int=100
}
"""


class Routers:
    """Each router has its own network namespace and its own /run. Those that share a link hear each other."""

    def __init__(self, guest, links, broker_port, zipapp):
        self._guest, self._links, self._broker_port, self._zipapp = guest, links, broker_port, zipapp
        self._observed_at = 0.0
        self.names = sorted(set("".join(links)))
        self._phys = {(node, radio): guest.unused_radios.pop() for node in self.names for radio in RADIOS}

    def address(self, node):
        return f"10.9.0.{self.names.index(node) + 1}"

    def run(self, node, script, **options):
        return self._guest.run(self._within(node, script), **options)

    def start(self, *, sae, managed):
        """Those not `managed` reach the broker in-band. With `sae` wpa_supplicant runs the radios."""
        self._guest.run(f"""
            iw reg set US; ip link add lan type bridge; ip link set lan up; ip link set eth0 master lan up
            echo 1 > {_TRACING}/events/mac80211/drv_ampdu_action/enable; echo > {_TRACING}/trace
        """)
        self._guest.run("\n".join(self._wiring(node, node in managed) for node in self.names))
        for node in self.names:
            files = {"agent.toml": self._config(node, sae, node in managed), "wpa.conf": _SUPPLICANT}
            supplicant = " -N ".join(f"-i {radio} -c /run/wpa.conf" for radio in RADIOS)
            self.run(
                node,
                "".join(f"printf %s {shlex.quote(text)} > /run/{name}\n" for name, text in files.items())
                + (f"wpa_supplicant -B -t -f /run/wpa.log {supplicant}\n" if sae else "")
                + f"{self.agent_command} > /run/agent.log 2>&1 &",
            )

    def stop(self):
        """End every process in the routers' namespaces, so that the next test can use the guest."""
        pids = " ".join(f"/run/{node}.pid" for node in self.names)
        self._guest.run(f"""
            for router in $(cat {pids}); do
                for process in /proc/[0-9]*; do
                    [ ! $process/ns/net -ef /proc/$router/ns/net ] || found="$found ${{process#/proc/}}"
                done
            done
            kill -KILL $found || true; ip link del lan
        """)

    @property
    def agent_command(self):
        # Without site-packages, so it has only the standard library and its own file.
        return shlex.join([str(_PYTHON), "-IS", str(self._zipapp), "--config", "/run/agent.toml"])

    def logs(self):
        return "\n".join(
            f"--- {node}\n{self.run(node, 'cat /run/*.log', check=False)}" for node in self.names
        )

    def observe(self):
        """Return, by node and radio, what iw shows: MAC, channel, width, and the text about each peer."""
        # Asked again and again, this would take a processor from the agents that are being waited for.
        time.sleep(max(0.0, self._observed_at + _OBSERVE_GAP_S - time.monotonic()))
        look = "echo == {0} {1}; iw dev {1} info; iw dev {1} station dump"
        script = "\n".join(
            self._within(node, "\n".join(look.format(node, radio) for radio in RADIOS)) for node in self.names
        )
        parts = re.split(r"(?m)^== (\w+) (\w+)$", self._guest.run(script))
        self._observed_at = time.monotonic()
        return {(node, radio): Seen(text) for node, radio, text in zip(*[iter(parts[1:])] * 3, strict=True)}

    def block_ack_sessions(self):
        """Return the open sessions for best-effort frames, each as the sender's node and radio and a MAC."""
        events = _BLOCK_ACK_EVENT.findall(self._guest.run(f"cat {_TRACING}/trace"))
        last = {(int(phy), mac): action for phy, mac, action in events}
        return {
            (*sender, mac)
            for sender, own in self._phys.items()
            for (phy, mac), action in last.items()
            if (phy, action) == (own, "6")
        }

    def cut(self, link):
        """Put two routers out of each other's range. Their drivers go on listing each other."""
        self._links = ["" if each == link else each for each in self._links]
        self._guest.run("\n".join(line for node in link for line in self._ranges(node)))

    def _ranges(self, node):
        group = sum(1 << bit for bit, link in enumerate(self._links) if node in link)
        for radio in RADIOS:
            yield f"echo {group} > /sys/kernel/debug/ieee80211/phy{self._phys[node, radio]}/hwsim/group"

    def _wiring(self, node, managed):
        number = self.names.index(node)
        lines = [
            *self._ranges(node),
            f"unshare -nm sh -c 'mount -t tmpfs run /run; exec sleep 9999' & echo $! > /run/{node}.pid",
            'until [ "$(cat /proc/$!/comm)" = sleep ]; do sleep 0.1; done',
        ]
        inside = ["link set lo up", f"address add {self.address(node)}/32 dev lo"]
        for radio in RADIOS:
            index = self._phys[node, radio]
            lines.append(f"iw phy phy{index} set netns $!")
            inside.append(f"link set wlan{index} name {radio}")
        if managed:
            lines.append("ip link add to$! master lan up type veth peer name eth0 netns $!")
            inside += [f"address add 10.0.2.{21 + number}/24 dev eth0", "link set eth0 up"]
        return "\n".join([*lines, self._within(node, "\n".join(["ip -batch - <<END", *inside, "END"]))])

    def _config(self, node, sae, managed):
        how = "" if sae else ', mesh_id = "roofs"'
        interfaces = ", ".join(f'{{name = "{radio}", channels = {CHANNELS}{how}}}' for radio in RADIOS)
        in_band = json.dumps(not managed)
        # At the default rates, probes and readings alone would fill the emulated processor.
        # So would shaping on four routers. test_shaping.py covers that.
        return f"""
            node = "{node}"
            shaping = false
            prefixes = ["{self.address(node)}/32"]
            interfaces = [{interfaces}]
            mqtt = {{host = "{HOST_ADDRESS}", port = {self._broker_port}, in_band = {in_band}}}
            [timing]
            report_s = 10
            probe_s = 2
            dead_after_s = 12
            echo_s = 1.5
            detour_after_s = 4
            revert_after_s = 90
            lost_after_s = 300
            repair_s = 300
        """

    def _within(self, node, script):
        return f"read pid < /run/{node}.pid; nsenter -t $pid -n -m -r -w sh -ec {shlex.quote(script)}"


class Seen:
    """One radio as iw prints it, read without the agent's own parsers."""

    def __init__(self, text):
        self.mac = re.search(r"addr (\S+)", text)[1]
        channel = re.search(r"channel (\d+) .*width: (\d+)", text)
        self.channel, self.width = map(int, channel.groups()) if channel else (None, None)
        self.peers = {peer[:17]: peer for peer in text.split("\nStation ")[1:]}

    def bytes_to(self, mac):
        return int(re.search(r"tx bytes:\s*(\d+)", self.peers[mac])[1]) if mac in self.peers else 0


class Controller:
    def __init__(self, folder, broker_port, router_count):
        self.router_count = router_count
        self._config, self._log = folder / "controller.json", folder / "controller.log"
        self._settings = {
            "state_dir": str(folder / "state"),
            "mqtt": {"port": broker_port},
            "http": {"port": free_port()},
            # With the fewest channels in use, a test always has a free one to move a route to.
            "planning": {
                "defaults": "classic",
                "channels": CHANNELS,
                "widths_mhz": [20],
                "time_limit_s": 1,
            },
            "timing": {"step_timeout_s": 240, "missed_reports": 12, "settle_s": 1.5},
            "demands": [{"id": "across", "source": "a", "target": "d", "mbps": 0.5}],
        }
        self._config.write_text(json.dumps(self._settings))
        self.api = Client(self._config, None, None)

    @contextmanager
    def running(self):
        command = [sys.executable, "-m", "meshloom", "controller", "--config", self._config]
        with self._log.open("w") as log, subprocess.Popen(command, stdout=log, stderr=log) as self._process:
            try:
                yield self
            finally:
                self._process.terminate()
                print(self._log.read_text())

    def stop(self):
        self._process.terminate()
        self._process.wait()

    def switch_mode(self, mode):
        self._config.write_text(json.dumps(self._settings | {"forwarding": {"mode": mode}}))
        self._process.send_signal(signal.SIGHUP)

    def wait_for(self, what, check, timeout=400):
        """Return the first true result of `check`."""
        deadline = time.monotonic() + timeout
        while time.monotonic() < deadline:
            assert self._process.poll() is None, "the controller has exited"
            with suppress(Unavailable):
                if result := check():
                    return result
            time.sleep(0.5)
        raise AssertionError(f"waited {timeout} s for {what}: {self.api.get('/api/nodes')}")
