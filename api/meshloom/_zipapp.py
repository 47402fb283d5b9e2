"""Packs the agent and paho-mqtt into one file that a bare Python runs."""

import ast
import importlib.util
import io
import marshal
import sys
import tokenize
import zipfile
from collections.abc import Iterator
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Annotated

import typer

from meshloom_schemas.errors import InputError

_MAIN = """import sys

if sys.version_info < (3, 11):
    sys.exit("meshloom-agent needs Python 3.11 or newer")

if sys.implementation.cache_tag != {cache_tag!r}:
    from meshloom_agent.precompile import precompile

    precompile(__loader__, {modules!r})

from meshloom_agent.lean_dataclasses import import_dataclasses

import_dataclasses()

from meshloom_agent.cli import main

main()
"""
_SELDOM_RUN = (
    "meshloom_agent/setup/",
    "meshloom_agent/doctor/",
    "meshloom_agent/precompile.py",
    "meshloom_agent/radio/emulated.py",
)
"""These go without bytecode, to save flash."""
_UNCHECKED_HASH = (1).to_bytes(4, "little")


def zipapp(
    out: Annotated[Path, typer.Argument(help="The file to write, such as meshloom-agent.pyz.")],
) -> None:
    """Write the agent as one file for routers, which needs only Python 3.11 or newer."""
    archive = build()
    try:
        out.write_bytes(archive)
        if out.is_file():
            out.chmod(out.stat().st_mode | 0o111)
    except OSError as error:
        raise InputError(f"{out}: cannot write the file: {error.strerror}") from None
    typer.echo(f"Wrote {out} ({len(archive) / 1000:.0f} kB).", err=True)


def build() -> bytes:
    """Return the archive: each module as source, those of the daemon also as bytecode, and the licences."""
    sources = _sources("meshloom_agent") | _sources("paho")
    for helper in "publish", "subscribe":
        sources.pop(f"paho/mqtt/{helper}.py", None)
    sources |= _imported_by(sources, _sources("meshloom_schemas"))
    for shorten in _without_docstrings, _without_comments, _without_annotations, _narrowed, _without_gaps:
        sources = {name: shorten(source) for name, source in sources.items()}
    # Compiling on a router takes many seconds. Another Python has to, and does it in a child process.
    compiled = sorted(name for name in sources if not name.startswith(_SELDOM_RUN) and "__main__" not in name)
    modules = [name for name in compiled if "__init__" not in name]
    main = _MAIN.format(cache_tag=sys.implementation.cache_tag, modules=modules).encode()
    files = {"__main__.py": main, **sources, **dict(_licences("meshloom")), **dict(_licences("paho-mqtt"))}
    # An empty package needs no bytecode.
    files |= {f"{name}c": _bytecode(name, sources[name]) for name in compiled if sources[name].strip(b'"\n')}
    buffer = io.BytesIO()
    buffer.write(b"#!/usr/bin/env python3\n")
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in sorted(files):
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, files[name], zipfile.ZIP_DEFLATED, 9)
    return buffer.getvalue()


def _sources(package: str) -> dict[str, bytes]:
    folder = Path(next(iter(importlib.import_module(package).__path__)))
    found = {path.relative_to(folder.parent).as_posix(): path.read_bytes() for path in folder.rglob("*.py")}
    return {f"{package}/__init__.py": b""} | found


def _without_docstrings(source: bytes) -> bytes:
    """Lines keep their numbers, so a traceback from a router points into the repository."""
    lines = source.split(b"\n")
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Expr(ast.Constant(str()), lineno=first, end_lineno=int(last)):
                indent, rest = lines[first - 1][: node.col_offset], lines[last - 1][node.end_col_offset :]
                lines[first - 1 : last] = [indent + b'""' + rest, *[b""] * (last - first)]
    return b"\n".join(lines)


def _without_comments(source: bytes) -> bytes:
    """Those that open a file stay, since they may state its copyright."""
    lines, is_heading = source.decode().split("\n"), True
    for token in tokenize.generate_tokens(io.StringIO(source.decode()).readline):
        is_heading &= token.type in (tokenize.COMMENT, tokenize.NL)
        if token.type == tokenize.COMMENT and not is_heading:
            row, column = token.start
            lines[row - 1] = lines[row - 1][:column].rstrip()
    return "\n".join(lines).encode()


def _without_annotations(source: bytes) -> bytes:
    """Nothing reads a function's annotations. Those of a class are its dataclass fields, and stay."""
    lines, found = source.split(b"\n"), []
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.arg(annotation=ast.expr() as hint):
                found.append((hint.lineno, hint.col_offset, hint.end_lineno, hint.end_col_offset, b":"))
            case ast.FunctionDef(returns=ast.expr() as hint):
                found.append((hint.lineno, hint.col_offset, hint.end_lineno, hint.end_col_offset, b"->"))
    for row, start, last_row, end, mark in sorted(found, reverse=True):
        before = lines[row - 1][:start].rstrip()
        if row == last_row and before.endswith(mark):
            lines[row - 1] = before.removesuffix(mark).rstrip() + lines[row - 1][end:]
    return b"\n".join(lines)


def _narrowed(source: bytes) -> bytes:
    """Indent by one space a level. Lines inside a string stay as they are."""
    lines, depth, last_row = source.decode().split("\n"), 0, 0
    for token in tokenize.generate_tokens(io.StringIO(source.decode()).readline):
        if token.type in (tokenize.INDENT, tokenize.DEDENT):
            depth += 1 if token.type == tokenize.INDENT else -1
        elif token.string.strip():
            if (row := token.start[0]) > last_row:
                lines[row - 1] = " " * depth + lines[row - 1].lstrip()
            last_row = token.end[0]
    return "\n".join(lines).encode()


def _without_gaps(source: bytes) -> bytes:
    """Remove the spaces between an operator and a word, and after a comma."""
    lines, gaps, open_strings = source.decode().split("\n"), [], 0
    for left, right in pairwise(tokenize.generate_tokens(io.StringIO(source.decode()).readline)):
        # From Python 3.12 on, the fields of an f-string are tokens too, and their spaces can matter.
        kind = tokenize.tok_name[left.type]
        open_strings += kind.endswith("STRING_START") - kind.endswith("STRING_END")
        is_spare = (left.type == tokenize.OP) != (right.type == tokenize.OP) or left.string == ","
        if is_spare and not open_strings and left.string.strip() and left.end[0] == right.start[0]:
            gaps.append((*left.end, right.start[1]))
    for row, start, end in reversed(gaps):
        lines[row - 1] = lines[row - 1][:start] + lines[row - 1][end:]
    return "\n".join(lines).encode()


def _imported_by(sources: dict[str, bytes], library: dict[str, bytes]) -> dict[str, bytes]:
    """Return the part of a package that the sources need. The rest of the schemas needs pydantic."""
    needed: dict[str, bytes] = {}
    unread = list(sources.values())
    while unread:
        for module in _imports(unread.pop()):
            folders = list(accumulate(module.split("."), "{}/{}".format))
            for name in f"{folders[-1]}.py", *(f"{folder}/__init__.py" for folder in folders):
                if name in library and name not in needed:
                    needed[name] = library[name]
                    unread.append(library[name])
    return needed


def _imports(source: bytes) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}", *(f"{node.module}.{alias.name}" for alias in node.names))


def _licences(project: str) -> Iterator[tuple[str, bytes]]:
    from importlib.metadata import distribution

    files = [file for file in distribution(project).files or () if "licenses" in file.parts[1:2]]
    if not files:
        raise InputError(f"the installed {project} lacks its licence files; install it again with pip")
    return ((f"licences/{project}/{file.name}", file.read_binary()) for file in files)


def _bytecode(name: str, source: bytes) -> bytes:
    tree = ast.parse(source)
    # Columns serve only the carets in a traceback, and take a sixth of the archive.
    for node in ast.walk(tree):
        if hasattr(node, "col_offset"):
            vars(node).update(col_offset=-1, end_col_offset=-1)
    code = compile(tree, name, "exec", dont_inherit=True, optimize=2)
    header = importlib.util.MAGIC_NUMBER + _UNCHECKED_HASH + importlib.util.source_hash(source)
    return header + marshal.dumps(code)
