import json
import unicodedata

import pytest

from meshloom_schemas.errors import InputError

NODES = "id,x,y,radios\n007,0,0.5,3\nDach-Süd,1200.5,0,2\nno,,,1\n"
LINKS = "source,target,mbps\n007,Dach-Süd,18.5\nDach-Süd,no,7\n"
DEMANDS = "id,source,target,mbps\nvideo,007,no,2.5\n"
CLEAN = {"nodes.csv": NODES, "links.csv": LINKS, "demands.csv": DEMANDS}


def german(text):
    return text.replace(",", ";").replace(".", ",")


SAVINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": german,
    "thousands points": lambda text: german(text).replace("1200", "1.200"),
    "thousands commas": lambda text: text.replace("1200.5", '"1,200.5"'),
    "upper-case header": lambda text: text.split("\n")[0].upper() + text[text.index("\n") :],
    "title": lambda text: "Our mesh, spring;;\nName;Survey\n;;\n" + german(text),
    "code fence": lambda text: f"```csv\n{text}```\n",
    "separator line": lambda text: "sep=;\n" + german(text),
    "empty rows": lambda text: text.replace("\n", "\n,,\n \n"),
    "spaces and an empty column": lambda text: text.replace(",", " , ").replace("\n", ",\n"),
    "units": lambda text: text.replace("mbps", "Rate (Mbit/s)").replace(",x,", ",X [m],"),
    "units in the cells": lambda text: text.replace("18.5", "18500 kbit/s").replace("1200.5", "1.2005km"),
    "row of totals": lambda text: text + ("Total,,25.5" if text == LINKS else ""),
    "repeated header": lambda text: text.replace("Dach-Süd,no", "source,target,mbps\nDach-Süd,no"),
    "markdown": lambda text: "".join(
        f"| {row} |\n" for row in text.replace("\n", "\n--,--,--\n", 1).replace(",", " | ").splitlines()
    ),
    "invisible characters": lambda text: text.replace("007,", "\u200b007\xa0,"),
    "protected zeros": lambda text: text.replace("007", '="007"'),
    "split accents": lambda text: unicodedata.normalize("NFD", text) if "mbps" in text else text,
}


def test_clean_tables_give_what_they_say(imported):
    result = imported(CLEAN)
    assert result.nodes["Dach-Süd"] == {"id": "Dach-Süd", "x": 1200.5, "y": 0, "radios": 2}
    assert result.links == {("007", "Dach-Süd"): 18.5, ("Dach-Süd", "no"): 7}
    assert result.scenario["demands"] == [{"id": "video", "source": "007", "target": "no", "mbps": 2.5}]


@pytest.mark.parametrize("saving", SAVINGS)
def test_tables_as_spreadsheets_save_them_give_the_same_scenario(imported, saving):
    saved = {name.upper(): SAVINGS[saving](text) for name, text in CLEAN.items()}
    assert imported(saved).scenario == imported(CLEAN).scenario


def test_another_code_page_is_read_when_named(imported):
    files = {"l.csv": LINKS.replace("Dach-Süd", "Крыша").encode("cp1251")}
    assert "Крыша" in imported(files, "--encoding", "cp1251").nodes


def test_tables_are_told_apart_in_any_order_in_one_file_or_in_a_folder(imported, run):
    clean = imported(CLEAN).scenario
    assert json.loads(run({}, "import", ".").stdout) == clean
    assert imported({"1": DEMANDS, "2": LINKS, "3": NODES}).scenario == clean
    assert imported({"all": f"Nodes\n{NODES}\nDemands\n{DEMANDS}\nLinks\n{LINKS}"}).scenario == clean


def test_tables_that_look_alike_need_the_option(imported, run):
    with pytest.raises(InputError, match="nothing tells links from demands; give the demands with --demands"):
        imported({"1": LINKS, "2": "source,target,mbps\n007,no,1"})
    assert imported({"1": LINKS}, "--demands", "2").demands == [("007", "no", 1)]


def test_units_reverse_rates_and_unknown_columns(imported):
    result = imported({"l.csv": "from,to,rate_kbps,reverse (Gbit/s),owner\na,b,1500,0.1,me"})
    assert result.links == {("a", "b"): 1.5, ("b", "a"): 100}
    assert "1 column of no known use: 'owner'" in result.summary


def test_degrees_with_three_decimals_are_not_ambiguous(imported):
    nodes = imported(
        {"n.csv": "name;lat;lon\na;51.001;12.001\nb;51.002;12.001", "l.csv": "from;to\na;b"}
    ).nodes
    assert nodes["b"]["y"] == pytest.approx(111.2, abs=0.1)


@pytest.mark.parametrize(
    ("links", "message"),
    [
        (LINKS.replace("007", "7"), "links.csv:2: unknown node '7'; did you mean '007'? Leading zeros"),
        (
            LINKS.replace("Süd,no", "Sued,no"),
            "links.csv:3: unknown node 'Dach-Sued'; did you mean 'Dach-Süd'?",
        ),
        (LINKS.replace("18.5", "18,5"), "links.csv:2: the row has more cells than the header"),
        (LINKS.replace("18.5", "-1"), "links.csv:2: 'mbps': expected 0 to 1000000, got '-1'"),
        (LINKS.replace("18.5", "NaN"), "links.csv:2: 'mbps': expected a number, got 'NaN'"),
        (LINKS.replace("18.5", '"1,234"'), "'1,234' may mean 1234 or about 1"),
        (german(LINKS).replace("18,5", "1.234"), "'1.234' may mean 1234 or about 1"),
        (german(LINKS).replace("18,5", "18.05.2026"), "expected a number, got '18.05.2026'"),
        (LINKS + "007,,25.5", "links.csv:4: 'target': the cell is empty"),
        (LINKS.replace("18.5", '"18.5'), "links.csv:2: not valid CSV: a quote is never closed"),
        (LINKS.replace("target", "tagret"), "links.csv:1: no column gives the target"),
        (LINKS.replace("mbps", "rate (MHz)"), "the unit of 'rate (MHz)' must be"),
        (LINKS.replace("18.5", "18.5 m/s"), "links.csv:2: 'mbps': expected a number, or one in bit/s"),
        (LINKS.replace("18.5", "54000000"), "got '54000000'; if that is not Mbit/s, give the unit"),
        (
            LINKS.replace("mbps", "mbps\n,,kbit/s"),
            "links.csv:2: 'mbps': the unit 'kbit/s' is not the heading's",
        ),
        (LINKS.replace("Süd,no", "Süd,#REF!"), "links.csv:3: 'target': the cell holds the spreadsheet error"),
        (LINKS.replace("mbps", "quality").replace("18.5", "0.9"), "links.csv:3: 'quality': expected 0 to 1"),
        ("id,lat,lon\nx,151.2,-33.9", "got '151.2'; are latitude and longitude swapped?"),
        (LINKS.replace("mbps", "mbps,rate"), "columns 'mbps' and 'rate' both give the mbps"),
        (NODES + "no,,,", "links.csv:5: repeated node 'no', first at links.csv:4"),
    ],
    ids=range(20),
)
def test_a_mistake_in_a_table_is_named_with_its_line(imported, links, message):
    with pytest.raises(InputError) as caught:
        imported({"nodes.csv": NODES, "links.csv": links})
    assert message in str(caught.value)


@pytest.mark.parametrize(
    "table",
    [
        "from,to,Rate (Mb/s)\na,b,20",
        "FROM,TO,MBPS\na,b,20",
        "from,to,Rate in kbit/s\na,b,20000",
        "from,to,capacity_bps\na,b,2e7",
        "from,to,Speed / Gbps\na,b,0.02",
        "from,to,kbit/s\na,b,20000",
        "from,to,rate\n,,[kbps]\na,b,20000",
        "from,to,rate,unit\na,b,0.02,Gbit/s",
        "from,to,rate,unit\na,b,20,flat 3",
        "from,to,rate (kbit/s)\na,b,20M",
        "from;to;rate\na;b;0,02 GBit/s",
        "All rates in kbit/s\nfrom,to,rate\na,b,20000",
        "Uplink: 1 Gbit/s\nfrom,to,rate\na,b,20",
        "from,to,rate (Mbyte/s)\na,b,2.5",
        "from,to,link speed,mbps\na,b,fast,20",
    ],
)
def test_a_rate_has_its_unit_wherever_that_is_written(imported, table):
    assert imported({"l.csv": table}).links == {("a", "b"): 20}


@pytest.mark.parametrize(
    ("heading", "good", "fair"),
    [
        ("Quality (%)", 90, 40),
        ("lq_pct", 90, 40),
        ("quality", "90 %", "40%"),
        ("quality", 90, 40),
        ("Quality %", 0.9, 0.4),
        ("TQ", 229.5, 102),
    ],
)
def test_a_quality_is_read_on_its_own_scale(imported, heading, good, fair):
    result = imported({"l.csv": f"from,to,{heading}\na,b,{good}\nb,c,{fair}"})
    assert result.links == {("a", "b"): 27, ("b", "c"): 12}


def test_coordinates_may_have_minutes_and_hemispheres(imported):
    nodes = "id;lat;lon\na;-33,5;-70,25\nb;33°30'36\"S;70.25° W\nc;S 33°30';W70°15'"
    found = imported({"n.csv": nodes, "l.csv": "from,to\na,b"}).nodes
    assert [(node["x"], node["y"]) for node in found.values()] == [(0, 0), (0, -1111.9), (0, 0)]


def test_a_link_that_the_table_calls_a_cable_is_kept_as_one(imported):
    files = {"l.csv": "from,to,mbps,wired,type\na,b,20,,\nb,c,900,Yes,\nc,d,50,,Fibre\nd,e,9,no,"}
    result = imported(files)
    assert result.links == {("a", "b"): 20, ("d", "e"): 9, ("b", "c"): 900, ("c", "d"): 50}
    assert result.cables == {("b", "c"), ("c", "d")}
    assert list(imported(files, "--wired", "none").links) == [("a", "b"), ("d", "e")]


def test_signals_come_from_links_and_from_a_survey_of_pairs_with_no_link(imported):
    links = "from,to,mbps,RSSI (dBm),reverse signal\na,b,20,\u221261,-64\nb,c,9,weak,\nc,d,9,55,-70 dBm"
    result = imported({"l.csv": links, "survey.csv": "from,to,dbm\na,d,-88\nd,a,-88"})
    assert result.signals == {("a", "b"): -61, ("b", "a"): -64, ("d", "c"): -70, ("a", "d"): -88}
    assert ("a", "d") not in result.links
    assert "not in dBm: 'weak'" in result.summary
    assert "outside -120 to -1 dBm: 'c' to 'd' at 55" in result.summary


def test_a_long_table_keeps_its_rows_and_line_numbers(imported):
    rows = [f"n{row},n{row + 1},{row + 1}" for row in range(1600)]
    rows[700] += ",,\n\n"
    text = "from,to,mbps\n" + "\n".join(rows)
    result = imported({"l.csv": text + "\n\nDemands\n\nfrom,to,mbps\nn0,n9,1"})
    assert result.links == {(f"n{row}", f"n{row + 1}"): row + 1 for row in range(1600)}
    assert result.demands == [("n0", "n9", 1)]
    with pytest.raises(InputError, match=r"l\.csv:1203: 'mbps': expected a number"):
        imported({"l.csv": text.replace(",1200\n", ",x\n")})


@pytest.mark.parametrize("ends", ["start_node,end_node", "Node A,Node Z", "Site A,Site B", "A-end,Z-end"])
def test_a_links_ends_go_by_the_names_that_planners_use(imported, ends):
    assert imported({"sheet.csv": f"{ends},capacity\nmill,barn,20\n"}).links == {("mill", "barn"): 20}
