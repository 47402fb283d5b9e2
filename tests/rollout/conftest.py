import pytest

from tests.support.scripted_mesh import ScriptedRollouts


@pytest.fixture
def rig():
    """Traffic from a to d runs over b. A way over c is spare."""
    return ScriptedRollouts("abd", "acd", path="abd")
