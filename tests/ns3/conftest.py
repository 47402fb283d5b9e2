import pytest

from meshloom_testbed.ns3.process import SimulatorError, compiled


@pytest.fixture(scope="session")
def ns3():
    """The program is compiled into the user's cache, so only a first run pays for that."""
    try:
        compiled()
    except SimulatorError as error:
        pytest.skip(str(error))
