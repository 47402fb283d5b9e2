import json
import subprocess
import sys
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from meshloom_controller.planning.model.assemble import to_plan
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.solvers.greedy import first_fit
from meshloom_schemas import wire
from meshloom_schemas.codec import encode
from meshloom_schemas.config import ControllerConfig
from meshloom_schemas.errors import InputError
from meshloom_schemas.json_schema import FORMATS, schema_text
from meshloom_schemas.scenario import Scenario
from tests.support.exports import MESHVIEWER

FOLDER = Path(__file__).parents[2] / "schemas" / "json"
MAC = "02:00:00:00:00:01"
HOP = wire.Hop(MAC, MAC, 2)
TABLES = wire.Tables(
    1, flows=(wire.SourceRoute(2, (wire.Path(9, 1, (HOP,)),)),), trees=(wire.Tree(3, (HOP,), "ff00"),)
)
REPORT = wire.Report("b", 1, 5, (wire.Port(MAC, "mesh0", peers=(wire.Peer(MAC, True),)),), position=(0, 1))
MESSAGES = [
    REPORT,
    wire.Farewell("b"),
    wire.Desired("c", 1, 2, "d", radios=(wire.Tuning(MAC, 5180),), tables=TABLES),
    wire.Directory(1, 1, "fd00::/48", (wire.Member(1, "Dach-Süd", ("10.0.0.0/24",)),)),
    wire.Beacon("c", "i", 1, 2, 3),
    wire.Hello(MAC, uplink=wire.Uplink(("t",), 1)),
]


def faults(name, document):
    schema = json.loads((FOLDER / f"{name}.json").read_text())
    Draft202012Validator.check_schema(schema)
    return [error.json_path for error in Draft202012Validator(schema).iter_errors(document)]


def test_the_committed_schemas_are_current():
    committed = {path.stem: path.read_text() for path in FOLDER.glob("*.json")}
    stale = [
        name
        for name in {*FORMATS, *committed}
        if name not in FORMATS or committed.get(name) != schema_text(name)
    ]
    assert not stale, "run: meshloom schema --write schemas/json"


def test_the_command_lists_prints_and_writes_schemas(run, tmp_path):
    assert run({}, "schema").stdout.split() == list(FORMATS)
    run({}, "schema", "--write", "out")
    assert run({}, "schema", "plan").stdout == (tmp_path / "out" / "plan.json").read_text()
    with pytest.raises(InputError, match="the names are scenario, plan, config"):
        run({}, "schema", "plans")


@pytest.mark.parametrize("message", MESSAGES, ids=lambda message: type(message).__name__)
def test_encoded_messages_fit_their_schemas(message):
    assert faults(type(message).__name__.lower(), json.loads(encode(message)) | {"newer_field": 1}) == []


def test_an_imported_scenario_its_plan_and_a_config_fit_their_schemas(imported):
    scenario = imported({"m": MESHVIEWER}, "--demand", "1").scenario
    network = Network(Scenario.model_validate(scenario))
    assert faults("scenario", scenario | {"$schema": "scenario.json"}) == []
    assert faults("plan", to_plan(network, first_fit(network)).to_data()) == []
    assert faults("config", ControllerConfig(nodes={"a": {"prefixes": ["10.0.0.0/24"]}}).to_data()) == []


def test_the_schemas_refuse_what_meshloom_refuses():
    scenario = {"nodes": [{"id": 7, "radio": 2}], "links": [{"source": 7, "target": "b", "mbps": 0}]}
    assert sorted(faults("scenario", scenario)) == ["$.links[0].mbps", "$.nodes[0]"]
    report = json.loads(encode(REPORT).replace(b"mesh0", b"-rf")) | {"v": 2}
    assert sorted(faults("report", report)) == ["$.ports[0].name", "$.v"]


def test_a_full_disk_gives_a_message_and_no_traceback():
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "meshloom", "schema"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (1, "meshloom: No space left on device\n")
