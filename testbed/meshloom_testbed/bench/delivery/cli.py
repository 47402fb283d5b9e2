"""`meshloom bench delivery`."""

import json
import sys
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Literal, get_args

import typer

from meshloom_schemas.errors import InputError


def delivery(
    meshes: Annotated[int, typer.Option(min=1, help="Any eight in a row cover every kind.")] = 20,
    first_seed: Annotated[int, typer.Option(min=0, help="Meshloom was tuned on seeds under 100.")] = 1000,
    air: Annotated[
        Literal["all", "plain", "shadowing", "aggregation", "fast"],
        typer.Option(help="802.11a, plain or with 4 dB of shadowing; 802.11n; or 802.11ac at 80 MHz."),
    ] = "plain",
    time_limit: Annotated[float, typer.Option(min=0.1, help="CPU seconds to plan each mesh.")] = 1.0,
    output: Annotated[
        Path | None, typer.Option(help="A folder for the tables, plots and raw results.")
    ] = None,
) -> None:
    """Run Meshloom's plans and those of four simple methods in ns-3, and compare what arrives."""
    from meshloom_testbed.bench.delivery.figures import tables
    from meshloom_testbed.bench.delivery.meshes import Air, Recipe
    from meshloom_testbed.bench.delivery.trial import BASELINES, PACED, YARDSTICK, run_trial
    from meshloom_testbed.ns3.process import compiled
    from meshloom_testbed.ns3.progress import ProgressLine

    if output:
        _prepare(output)
    compiled(ProgressLine())
    airs = [each for each in get_args(Air) if air in ("all", each)]
    recipes = [Recipe(first_seed + number, each) for each in airs for number in range(meshes)]
    with typer.progressbar(recipes, label="Simulating", show_pos=True, file=sys.stderr) as progress:
        trials = [
            run_trial(recipe, [PACED, *BASELINES] if recipe.air == "plain" else [YARDSTICK], time_limit)
            for recipe in progress
        ]
    if output:
        from meshloom_testbed.bench.delivery.plots import draw

        (output / "delivery.json").write_text(json.dumps(list(map(asdict, trials))), encoding="utf-8")
        (output / "delivery.md").write_text(tables(trials) + "\n", encoding="utf-8")
        draw(trials, output)
    print(tables(trials))


def _prepare(folder: Path) -> None:
    if not find_spec("matplotlib"):
        raise InputError("the plots need matplotlib: install Meshloom with its 'bench' extra")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
