"""A value that is implausible or ambiguous is named in the summary, and a plausible one is not."""

import pytest

from meshloom_schemas.errors import InputError
from tests.support.exports import GRAPHML, MESHVIEWER

LINKS = "from,to,mbps\nkiln,dock,20\ndock,farm,20\n"
PLACES = "id,lat,lon\nkiln,53.35,-6.26\nfarm,53.351,-6.261\n"


def notes(result):
    return [
        line for line in result.summary.splitlines() if line.startswith("Note") and "demands yet" not in line
    ]


def test_a_sound_mesh_gets_no_note(imported):
    assert notes(imported({"n.csv": PLACES + "dock,53.36,-6.25", "l.csv": LINKS})) == []


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("dock,-6.25,53.36", "at -6.25, 53.36; latitude and longitude look swapped"),
        (
            "dock,53.36,6.25",
            "'dock' lies 829 km from the middle of the mesh, at 53.36, 6.25; the sign of its lon",
        ),
        ("dock,35.36,-6.25", "kept 2 radio links over more than 50 km: 'kiln' to 'dock' at 2,000 km"),
        ("dock,0,0", "1 position at latitude 0, longitude 0: 'dock'"),
    ],
)
def test_an_implausible_position_is_named(imported, row, expected):
    assert expected in imported({"n.csv": PLACES + row, "l.csv": LINKS}).summary


@pytest.mark.parametrize(
    ("nodes", "expected"),
    [
        ("id,x,y\nkiln,-6.26,53.35\ndock,-6.25,53.36\nfarm,-6.2,53.3", "all nodes lie within 0.06 m"),
        ("id,x,y\nkiln,5,5\ndock,5,5\nfarm,5,5", "3 nodes have the same position: 'kiln', 'dock', 'farm'"),
    ],
)
def test_positions_that_are_implausible_together_are_noted(imported, nodes, expected):
    assert expected in imported({"n.csv": nodes, "l.csv": LINKS}).summary


def test_a_position_off_the_earth_in_an_export_is_named(imported):
    nodes = [*MESHVIEWER["nodes"], {"node_id": "c", "location": {"latitude": 510.2, "longitude": 12}}]
    result = imported({"m": MESHVIEWER | {"nodes": nodes}})
    assert "the position of 'c', which is not on Earth: latitude 510.2" in result.summary
    assert "x" not in result.nodes["c"]


def test_links_that_are_all_too_long_are_given_as_the_cause_and_can_be_kept(imported):
    nodes = [{"node_id": name, "location": {"lat": 60 + at, "lon": 5}} for at, name in enumerate("abc")]
    files = {"m": {"nodes": nodes, "links": MESHVIEWER["links"][:2]}}
    with pytest.raises(
        InputError, match=r"2 links by radio over more than 50 km .*'a' to 'b' at 111 km"
    ) as caught:
        imported(files, "--wireless", "all")
    assert "--wireless" not in str(caught.value)
    assert len(imported(files, "--longest-link", "120").links) == 2


def graphml(**columns):
    keys = "".join(
        f'<key id="_{name}" for="node" attr.name="{name}" attr.type="double"/>' for name in columns
    )
    text = GRAPHML.replace("<graph ", keys + "<graph ")
    for at, node in enumerate("bc"):
        data = "".join(f'<data key="_{name}">{values[at]}</data>' for name, values in columns.items())
        text = text.replace(f'<node id="{node}"/>', f'<node id="{node}">{data}</node>')
    return {"g": text}


def test_drawing_coordinates_do_not_become_positions(imported):
    drawing = {"x": (0, 30), "y": (0, 40)}
    nodes = imported(graphml(**drawing, lat=(10, 10.01), lon=(7, 7))).nodes
    assert (nodes["c"]["x"], nodes["c"]["y"]) == (0, 1111.9)
    assert "x" not in imported(graphml(**drawing, r=(1, 1), g=(1, 1), b=(1, 1))).nodes["c"]
    plain = imported(graphml(**drawing))
    assert (plain.nodes["c"]["y"], "that x and y of g are metres" in plain.summary) == (40, True)


@pytest.mark.parametrize(
    ("table", "mbps", "expected"),
    [
        (
            "from,to,rate (MB/s)\na,b,2.5",
            20,
            "that 'MB/s' counts bytes, of 8 bits each, in column 'rate (MB/s)'",
        ),
        (
            "from,to,rate\na,b,54000",
            54000,
            "check the unit of 1 radio link above 2,000 Mbit/s: 'a' to 'b' at 54,000",
        ),
        ("from,to,rate\na,b,0.054", 0.054, "check the unit of 1 radio link below 0.1 Mbit/s: 'a' to 'b'"),
        ("from;to;rate\na;b;1,200", 1.2, "that '1,200' has a decimal mark, not a thousands separator"),
        ("from,to,quality\na,b,50", 15, "that column 'quality' of l.csv runs from 0 to 100"),
        ("from,to,mbps\na,b,5\na,b,7", 7, "1 link in parallel with another: 'a' to 'b'"),
        (
            "from,to,mbps\na,b,5\n\nid,from,to,rate\ncam,b,a,800",
            5,
            "at either end carry: 'cam' at 800 Mbit/s",
        ),
    ],
)
def test_a_doubtful_rate_is_used_and_named(imported, table, mbps, expected):
    result = imported({"l.csv": table})
    assert result.links == {("a", "b"): mbps}
    assert expected in result.summary


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("Dock", "dock"),
        ("roof-1", "roof 01"),
        ("roof1", "roof_1"),
        ("007", "7"),
        ("Süd", "Sud"),
        ("chapel", "chaple"),
        ("harbour", "harbor"),
    ],
)
def test_ids_that_differ_by_a_slip_stay_apart_and_are_named(imported, first, second):
    result = imported({"l.csv": f"from,to\nhub,{first}\nhub,{second}"})
    [note] = notes(result)
    assert repr(first) in note
    assert repr(second) in note
    assert len(result.nodes) == 3


def test_ids_that_look_the_same_are_spelled_out(imported):
    assert r"'roof' and 'r\u043eof'" in imported({"l.csv": "from,to\nroof,r\u043eof"}).summary


def test_ids_in_a_series_are_not_similar(imported):
    names = ["roof-a", "roof-b", "roof-ab", "n1", "n10", "n100", "n101", "n11", "10.1.11.1", "10.11.1.1"]
    assert notes(imported({"l.csv": "from,to\n" + "\n".join(f"hub,{name}" for name in names)})) == []


def test_a_no_break_space_in_an_id_is_a_space_and_is_named(imported):
    result = imported({"l.csv": "from,to\nold\xa0mill,dock\ndock,old mill"})
    assert list(result.nodes) == ["old mill", "dock"]
    assert r"'old\xa0mill'" in result.summary


def test_verbose_names_every_example(imported):
    files = {"l.csv": "from,to\na,b\n" + "\n".join(f"n{row},n{row}" for row in range(40))}
    assert "'n39' to 'n39'" not in imported(files).summary
    assert "'n39' to 'n39'" in imported(files, "--verbose").summary
