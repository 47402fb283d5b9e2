import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

DEPLOY = Path(__file__).parents[2] / "deploy"
UNITS = ["meshloom-controller.service", "meshloom-broker.service", "meshloom-agent.service"]


def analyze(*arguments):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd is not installed")
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)


def verify(text, path):
    # It wants the programs to exist, and passes a misspelt key without --recursive-errors.
    path.write_text(
        text.replace("/usr/local/bin/meshloom-agent", "/bin/true").replace(
            "/usr/local/bin/meshloom", "/bin/true"
        )
    )
    return analyze("verify", "--recursive-errors=no", path)


@pytest.mark.parametrize("unit", UNITS)
def test_systemd_accepts_the_unit_and_would_notice_a_misspelt_key(unit, tmp_path):
    text = (DEPLOY / "systemd" / unit).read_text()
    result = verify(text, tmp_path / unit)
    assert result.returncode == 0, result.stderr
    assert verify(text.replace("RestartSec", "RestartSecs"), tmp_path / unit).returncode


@pytest.mark.parametrize("unit", UNITS)
def test_the_unit_is_exposed_no_more_than_2_5(unit):
    result = analyze("security", "--offline=true", "--threshold=25", DEPLOY / "systemd" / unit)
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("part", ["broker", "controller"])
def test_the_unit_for_further_meshes_differs_only_by_the_name_in_each_path(part):
    plain, template = ((DEPLOY / f"systemd/meshloom-{part}{at}.service").read_text() for at in ("", "@"))
    assert re.sub(r"-%i|@%i| \(%i\)", "", template) == plain
    assert not re.findall(r"(?m)/etc/meshloom/|Directory=.*meshloom$|broker\.service", template)


@pytest.mark.parametrize(("checker", "starts"), [("true", True), ("false", False)])
def test_a_reload_under_procd_starts_the_agent_only_with_a_valid_config(checker, starts):
    script = DEPLOY / "openwrt/meshloom-agent.init"
    procd = """
        procd_open_instance() { :; }
        procd_close_instance() { :; }
        procd_set_param() { echo "$@"; }
        start() { start_service; }
        . "$1"; AGENT=$2; reload_service
    """
    told = subprocess.run(["sh", "-c", procd, "sh", script, checker], capture_output=True, text=True).stdout
    assert (f"command {checker} --config /etc/meshloom/agent.toml" in told) == starts
    assert os.access(script, os.X_OK)
