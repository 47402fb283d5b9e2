"""What the commands for a running controller share: their options, and their two forms of output."""

import inspect
import json
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from meshloom_controller.text import printable

PANEL = "Connection"


@dataclass(frozen=True, slots=True)
class Answer:
    """A command's output, as data and as lines of text."""

    data: Any
    """Printed with --json."""
    lines: Iterable[str]


def _shared_options(
    *,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            envvar="MESHLOOM_CONFIG",
            help="The controller's config, which gives address and token.",
            rich_help_panel=PANEL,
        ),
    ] = None,
    url: Annotated[
        str | None,
        typer.Option(
            envvar="MESHLOOM_URL",
            help="The controller's address; by default http://127.0.0.1:9750.",
            rich_help_panel=PANEL,
        ),
    ] = None,
    token_file: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            envvar="MESHLOOM_TOKEN_FILE",
            help="Holds the token that changes need. MESHLOOM_TOKEN may hold the token itself.",
            rich_help_panel=PANEL,
        ),
    ] = None,
) -> None:
    """Its parameters are added to every command."""


def remote(app: typer.Typer, name: str | None = None) -> Callable[[Callable[..., Answer]], None]:
    """Register a function of a Client and its own arguments as a command with the shared options."""

    def register(command: Callable[..., Answer]) -> None:
        def run(
            as_json: bool, config: Path | None, url: str | None, token_file: Path | None, **own: Any
        ) -> None:
            from meshloom_controller.cli.client import Client, Unavailable

            try:
                answer = command(Client(config, url, token_file), **own)
            except Unavailable as error:
                print(f"meshloom: {printable(str(error))}", file=sys.stderr)
                raise typer.Exit(1) from None
            print(json.dumps(answer.data, indent=2) if as_json else "\n".join(map(printable, answer.lines)))

        _, *own_parameters = inspect.signature(command).parameters.values()
        parameters = [*own_parameters, *inspect.signature(_shared_options).parameters.values()]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        run.__doc__ = command.__doc__
        app.command(name or command.__name__, rich_help_panel=app.rich_help_panel)(run)

    return register


def table(header: Sequence[str], rows: Iterable[Sequence[object]], if_empty: str) -> list[str]:
    """Align columns, and cut nothing, so that grep finds whole values."""
    from rich.cells import cell_len

    cells = [[printable(str(cell)) for cell in row] for row in rows]
    if not cells:
        return [if_empty]
    widths = [max(map(cell_len, column)) for column in zip(header, *cells, strict=True)]
    return [
        "  ".join(
            cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)
        ).rstrip()
        for row in (header, *cells)
    ]
