"""Read all the given files into one topology."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from meshloom_controller.importers.formats.detection import read_export, refusal_of, unknown_format
from meshloom_controller.importers.summary import Summary
from meshloom_controller.importers.tables.csv_file import csv_tables
from meshloom_controller.importers.tables.grid import Table
from meshloom_controller.importers.tables.kinds import read_tables
from meshloom_controller.importers.topology import Topology
from meshloom_controller.text import counted
from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.document import shown
from meshloom_schemas.text import ZIP_MARK, decode, read_bytes

# olsrd's plugins answer with an HTTP header, which netcat keeps.
_HTTP_HEADER = re.compile(r"\AHTTP/1\.[01] 200.*\n(?:.+\n)*")
_MOST_FILES_NAMED = 3


def read_topology(
    paths: Sequence[Path], demands: Path | None = None, encoding: str | None = None, verbose: bool = False
) -> Topology:
    reader = _Reader(Topology(summary=Summary(verbose)), encoding)
    tables = [table for path in _files(paths, reader.topology.summary) for table in reader.read(path)]
    reader.note_exports()
    demand_tables = reader.read(demands) if demands else []
    if demands and not demand_tables:
        raise InputError(f"{demands}: --demands takes a table, and this is a topology export")
    read_tables(tables, demand_tables, reader.topology)
    return reader.topology


class _Reader:
    def __init__(self, topology: Topology, encoding: str | None) -> None:
        self.topology = topology
        self._encoding = encoding
        self._exports: dict[str, list[tuple[str, int, int]]] = defaultdict(list)
        """For each format, its files and how many nodes and links each lists."""

    def read(self, path: Path) -> list[Table]:
        """Add an export at once. Return tables, whose meaning depends on the other files."""
        data, origin = read_bytes(path), str(path)
        if data.startswith(ZIP_MARK):
            from meshloom_controller.importers.tables.xlsx_file import xlsx_tables

            if tables := xlsx_tables(data, origin, self.topology.summary):
                return tables
            raise unknown_format(origin, "no visible sheet of the workbook has a known header")
        text = decode(data, origin, self._encoding)
        text = _HTTP_HEADER.sub(lambda header: "\n" * header[0].count("\n"), text, count=1)
        if not text or text.isspace():
            raise InputError(f"{path}: the file is empty")
        described, from_receiver = self.topology.described, self.topology.edges.from_receiver
        nodes, links = len(described), len(from_receiver)
        if name := read_export(text, origin, self.topology):
            self._exports[name].append((origin, len(set(described[nodes:])), from_receiver[links:].count(0)))
            return []
        if tables := csv_tables(text, path):
            return tables
        raise refusal_of(text, origin)

    def note_exports(self) -> None:
        for name, files in self._exports.items():
            paths, nodes, links = zip(*files, strict=True)
            which = ", ".join(paths) if len(paths) <= _MOST_FILES_NAMED else counted(len(paths), "file")
            found = f"{counted(sum(nodes), 'node')}, {counted(sum(links), 'link')}"
            self.topology.summary.add("Read", f"{which} as {name}: {found}")


def _files(paths: Sequence[Path], summary: Summary) -> Iterator[Path]:
    for path in paths:
        if not path.is_dir():
            yield path
            continue
        # Excel keeps a lock file named ~$NAME beside an open workbook. An empty file may be this command's
        # own output, which the shell has just created.
        files = [each for each in sorted(path.glob("[!.~]*")) if each.is_file()]
        tables = [each for each in files if each.suffix.lower() in (".csv", ".tsv")]
        if not (found := tables or [each for each in files if each.stat().st_size]):
            raise InputError(f"{path}: the folder holds no file to read")
        skipped = [shown(each.name) for each in sorted(set(files) - set(found))]
        summary.dropped(len(skipped), "file", f"of {path}, as {'not CSV' if tables else 'empty'}", skipped)
        yield from found
