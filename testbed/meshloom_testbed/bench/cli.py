"""The `meshloom bench` commands."""

import typer

from meshloom_testbed.bench.agent import agent
from meshloom_testbed.bench.babel.cli import babel
from meshloom_testbed.bench.correction.cli import correction
from meshloom_testbed.bench.delivery.cli import delivery
from meshloom_testbed.bench.failover.cli import failover
from meshloom_testbed.bench.load.cli import load
from meshloom_testbed.bench.planner.cli import planner
from meshloom_testbed.bench.repair import repair
from meshloom_testbed.bench.shaping.cli import shaping
from meshloom_testbed.bench.widths import widths
from meshloom_testbed.faults.cli import faults

app = typer.Typer(no_args_is_help=True, help="Measure Meshloom against baselines.")
app.command()(delivery)
app.command()(widths)
app.command()(planner)
app.command()(repair)
app.command()(load)
app.command()(agent)
app.command()(babel)
app.command()(failover)
app.command()(shaping)
app.command()(correction)
app.command()(faults)
