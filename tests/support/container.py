"""A real systemd in a container: this machine's /usr, read-only, with a fresh /etc and no outside network."""

import shutil
import subprocess
import sys
import sysconfig
from contextlib import contextmanager
from pathlib import Path

import psutil

from meshloom_controller.solving import kernel_cache
from tests.support.waiting import eventually

CHECKOUT = Path(__file__).parents[2]
PACKAGES = ("api", "schemas", "controller", "agents", "testbed")
ENVIRONMENT = {
    "PATH": "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
    "MESHLOOM_CONFIG": "/etc/meshloom/controller.toml",
}


class Container:
    def __init__(self, root, leader):
        self.root, self._leader = root, leader

    def attempt(self, script):
        enter = [
            "nsenter",
            f"--target={self._leader}",
            "--mount",
            "--pid",
            "--net",
            "--uts",
            "--ipc",
            "--root",
        ]
        command = [*enter, "--wd", "sh", "-ec", f"cd /opt/checkout\n{script}"]
        return subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True)

    def run(self, script):
        done = self.attempt(script)
        assert done.returncode == 0, done.stdout + done.stderr + self.journal()[-3000:]
        return done.stdout

    def journal(self):
        return self.attempt("journalctl --output=cat --unit=meshloom-* --unit=mosquitto").stdout

    def show(self, unit, name):
        return self.run(f"systemctl show --value --property={name} {unit}").strip()


@contextmanager
def booted(root):
    _lay_out(root)
    shared = {
        "/usr": "/usr",
        root / "opt/bin": "/usr/local/bin",
        CHECKOUT: "/opt/checkout",
        sys.base_prefix: "/opt/python",
        sysconfig.get_path("purelib"): "/opt/packages",
    }
    command = ["systemd-nspawn", "--register=no", "--keep-unit", "--private-network", f"--directory={root}"]
    command += [f"--bind-ro={outside}:{inside}" for outside, inside in shared.items()]
    command += ["--machine=meshloom-test", "--link-journal=no", "--resolv-conf=off", "--timezone=off"]
    command += ["--console=read-only", "--boot", "systemd.unit=basic.target", "systemd.firstboot=off"]
    with (root.parent / "console.log").open("w") as console:
        nspawn = psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=console, stderr=console)
    try:
        eventually(lambda: _leader_of(nspawn) or nspawn.poll() is not None, 60)
        assert nspawn.poll() is None, (root.parent / "console.log").read_text()
        container = Container(root, _leader_of(nspawn))
        eventually(lambda: not container.attempt("systemctl is-active basic.target").returncode, 120)
        yield container
    finally:
        if nspawn.poll() is None:
            nspawn.terminate()
            nspawn.wait(120)


def _leader_of(nspawn):
    return next((child.pid for child in nspawn.children() if child.name() == "systemd"), None)


def _lay_out(root):
    for folder in (
        "usr/lib",
        "etc/mosquitto/conf.d",
        "etc/systemd/system",
        "opt/bin",
        "var/lib/mosquitto",
        "var/backups",
    ):
        (root / folder).mkdir(parents=True)
    for name in ("bin", "sbin", "lib", "lib64"):
        (root / name).symlink_to(f"usr/{name}")
    for name in ("/etc/os-release", "/etc/mosquitto/mosquitto.conf"):
        shutil.copy(name, root / name.lstrip("/"))
    # Not empty of a machine id, or systemd would take this for a first boot and enable every unit.
    (root / "etc/machine-id").write_text("6d6573686c6f6f6d6d6573686c6f6f6d\n")
    (root / "etc/sysusers.d").mkdir()
    (root / "etc/sysusers.d/mosquitto.conf").write_text("u mosquitto -\n")
    # The units hide home folders, where Python and the checkout may lie, so these are mounted in /opt.
    checkout = _share_compiled_kernel(root)
    path = ":".join([*(f"{checkout}/{name}" for name in PACKAGES), "/opt/packages"])
    python = f"/opt/python/bin/python{sysconfig.get_python_version()}"
    for program, module in (("meshloom", "meshloom"), ("meshloom-agent", "meshloom_agent")):
        launcher = root / "opt/bin" / program
        launcher.write_text(
            f"#!/bin/sh\nexport PYTHONPATH={path} LD_LIBRARY_PATH=/opt/python/lib PYTHONDONTWRITEBYTECODE=1\n"
            f'exec {python} -m {module} "$@"\n'
        )
        launcher.chmod(0o755)


def _share_compiled_kernel(root):
    """Return the checkout's path inside. With the same path, no controller there need compile the planner."""
    is_hidden_by_units = CHECKOUT.parts[1] in ("home", "root", "tmp", "var", "run", "usr", "opt")
    if is_hidden_by_units or kernel_cache.folder() is None:
        return "/opt/checkout"
    if not kernel_cache.kernel_is_cached():
        kernel_cache.warm_up()
    (link := root / CHECKOUT.relative_to("/")).parent.mkdir(parents=True, exist_ok=True)
    link.symlink_to("/opt/checkout")
    for mesh in ("meshloom", "meshloom-lab"):
        shutil.copytree(kernel_cache.folder(), root / "var/cache" / mesh / kernel_cache.folder().name)
    return CHECKOUT
