import shutil
from ctypes.util import find_library

import pytest

from meshloom_testbed.ns3.process import compiled


@pytest.fixture(scope="session")
def ns3():
    """The program is compiled into the user's cache, so only a first run pays for that."""
    if not shutil.which("g++") or not find_library("ns3-wifi"):
        pytest.skip("needs g++ and ns-3")
    compiled()
