"""The last release, unpacked from this repository's history."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

RELEASE = "fb431f3"
ROOT = Path(__file__).parents[2]
PACKAGE_FOLDERS = ("api", "schemas", "controller", "agents", "testbed")
WITHOUT_KERNEL = """

class PreloadedKernel:
    seconds_compiling = 0.0

    def ready(self):
        return False
"""
"""The release plans on while its search kernel compiles. This keeps it at that stage, and saves a minute."""


@dataclass(frozen=True)
class Version:
    """A source tree of Meshloom. Both versions run on the dependencies that are installed today."""

    folder: Path

    @property
    def python_path(self):
        return os.pathsep.join(str(self.folder / name) for name in PACKAGE_FOLDERS)

    def python(self, *arguments):
        done = subprocess.run(
            [sys.executable, "-P", *arguments],
            env=os.environ | {"PYTHONPATH": self.python_path},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout


@pytest.fixture(scope="session")
def today():
    return Version(ROOT)


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    git = ["git", "-C", ROOT, "archive", RELEASE]
    if not shutil.which("git") or (archive := subprocess.run(git, capture_output=True)).returncode:
        pytest.skip(f"needs git and commit {RELEASE}: in a shallow clone, run `git fetch --unshallow`")
    folder = tmp_path_factory.mktemp("release")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    with (folder / "controller/meshloom_controller/solving/kernel.py").open("a") as source:
        source.write(WITHOUT_KERNEL)
    return Version(folder)
