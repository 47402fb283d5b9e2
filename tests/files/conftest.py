import json
from types import SimpleNamespace

import pytest
import typer
from typer.testing import CliRunner

from meshloom_controller.cli import exporting, importing
from meshloom_schemas.scenario import Scenario


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Save files in a scratch folder, and run a command there. An InputError is raised, not printed."""
    monkeypatch.chdir(tmp_path)
    app = typer.Typer()
    app.command("import")(importing.import_topology)
    app.command()(exporting.schema)
    app.add_typer(exporting.export, name="export")

    def run(files, *arguments):
        for name, content in files.items():
            text = json.dumps(content) if isinstance(content, dict | list) else content
            (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result

    return run


@pytest.fixture
def imported(run):
    def imported(files, *options):
        result = run(files, "import", *files, *options)
        scenario = json.loads(result.stdout)
        Scenario.model_validate(scenario)
        return SimpleNamespace(
            scenario=scenario,
            summary=result.stderr,
            nodes={node["id"]: node for node in scenario["nodes"]},
            links={(link["source"], link["target"]): link["mbps"] for link in scenario["links"]},
            cables={(link["source"], link["target"]) for link in scenario["links"] if link.get("wired")},
            signals={(each["source"], each["target"]): each["dbm"] for each in scenario.get("signals", ())},
            gateways={node["id"] for node in scenario["nodes"] if node.get("gateway")},
            demands=[(each["source"], each["target"], each["mbps"]) for each in scenario["demands"]],
        )

    return imported
