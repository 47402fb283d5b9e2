"""Makes chosen programs of a testbed run the release. Python loads this file from PYTHONPATH as it starts.

The folder $MESHLOOM_RELEASED holds a file for each, named after its node or `controller`, with a PYTHONPATH.
"""

import os
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

match sys.orig_argv[2:]:
    case ["-m", "meshloom" as package, "controller", *_]:
        program = "controller"
    case ["-m", "meshloom_agent" as package, "--config", config]:
        program = tomllib.loads(Path(config).read_text())["node"]
    case _:
        program = None

if program:
    choice = Path(os.environ["MESHLOOM_RELEASED"], program)
    if choice.exists():
        # The controller's planning process inherits the variable.
        os.environ["PYTHONPATH"] = choice.read_text()
        sys.path[:0] = choice.read_text().split(os.pathsep)
    print(f"running {find_spec(package).origin}", flush=True)
