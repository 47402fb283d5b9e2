"""Runs `meshloom` in the test's own process."""

import sys
from unittest.mock import patch

import pytest

from meshloom.cli import main


def meshloom(capsys, *arguments, status=0):
    """Check the exit status, and return all that was printed."""
    capsys.readouterr()
    with patch.object(sys, "argv", ["meshloom", *map(str, arguments)]), pytest.raises(SystemExit) as stop:
        main()
    out, err = capsys.readouterr()
    assert stop.value.code == status, out + err
    return out + err
