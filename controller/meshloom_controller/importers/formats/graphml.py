"""GraphML, through networkx."""

import re
import warnings
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from meshloom_controller.importers.formats.graphs import add_graph
from meshloom_controller.importers.topology import Topology
from meshloom_schemas.errors import InputError


def read_graphml(text: str, origin: str, topology: Topology) -> None:
    add_graph(_parse(text, origin), origin, topology)


def _parse(text: str, origin: str) -> "nx.Graph[Any]":
    if "<!ENTITY" in text:
        raise InputError(f"{origin}: XML entity declarations are not accepted")
    # The text is decoded already, so the encoding that the declaration names no longer holds.
    text = re.sub(r"\A\s*<\?xml[^>]*\?>", lambda found: "\n" * found[0].count("\n"), text)
    try:
        with warnings.catch_warnings(action="ignore"):
            graph: nx.Graph[Any] = nx.parse_graphml(text, force_multigraph=True)
    except (ParseError, nx.NetworkXError, ValueError, RecursionError) as error:
        raise InputError(f"{origin}: not valid GraphML: {str(error)[:200]!r}") from None
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{origin}: not valid GraphML: a type or value is unknown: {error!r:.100}") from None
    return graph
