import math
from itertools import combinations

import pytest
from playwright.sync_api import expect

from meshloom_controller.map import standalone_page
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario
from tests.support.map_page import HOSTILE, PLAN, SCENARIO, click_at, pixels, spot

pytestmark = pytest.mark.integration

BLUE, ORANGE, WHITE = (0, 114, 178, 255), (230, 159, 0, 255), (255, 255, 255, 255)
NO_ROUTES = {"channels_used": 0, "routes": []}


@pytest.fixture
def show(page, tmp_path):
    def show(scenario=SCENARIO, plan=PLAN):
        path = tmp_path / "map.html"
        path.write_text(standalone_page(Scenario(**scenario), Plan(**plan)), encoding="utf-8")
        page.goto(path.as_uri())

    return show


def places(page):
    return page.evaluate("[...mesh.nodes.values()].map((node) => [node.x, node.y])")


def test_the_page_asks_for_nothing_and_shows_the_plans_figures(page, show):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    show()
    expect(page.locator("#figures")).to_contain_text("10 of 17 Mbit/s")
    assert [url for url in requests if not url.startswith("data:")] == [page.url]


def test_the_legend_gives_a_wide_channels_width(page, show):
    show(plan=PLAN | {"widths_mhz": {36: 80}})
    expect(page.locator("#legend")).to_contain_text("36 (80 MHz)")


def test_links_differ_by_colour_by_pattern_and_by_width(page, show):
    show()
    heavy, light = (
        pixels(page, spot(page, "a", "Dach-Süd", 0.3)),
        pixels(page, spot(page, "Dach-Süd", HOSTILE, 0.3)),
    )
    assert heavy.count(BLUE) > 1.5 * light.count(ORANGE) > 0
    assert any(alpha == 255 and blue > 128 for _, _, blue, alpha in light), "channel 40 has light dots"
    assert {pixel for pixel in heavy if pixel[3] == 255} == {BLUE}


def test_a_demand_or_a_channel_can_be_shown_alone(page, show):
    def lit():
        heavy, light = spot(page, "a", "Dach-Süd", 0.3), spot(page, "Dach-Süd", HOSTILE, 0.3)
        return BLUE in pixels(page, heavy), ORANGE in pixels(page, light)

    show()
    page.get_by_role("button", name="video").click()
    expect(page.locator("#panel")).to_contain_text("1 hop")
    assert lit() == (True, False)
    page.keyboard.press("Escape")
    assert lit() == (True, True)
    page.locator("#legend").get_by_role("button", name="40").click()
    assert lit() == (False, True)


def test_hostile_ids_stay_text_everywhere(page, show):
    show()
    panel = page.locator("#panel")
    panel.get_by_role("button").first.click()
    expect(panel).to_contain_text(f"7 Mbit/s unservedno airtime at {HOSTILE}")
    for name in ("__proto__", HOSTILE):
        click_at(page, name)
        expect(panel.get_by_role("heading", level=2)).to_have_text(name)
        expect(page.locator("#tooltip")).to_contain_text(name)
    assert page.locator("img[onerror]").count() == 0
    assert page.evaluate("window.pwned") is None


def test_dragging_pans_the_wheel_zooms_about_the_pointer_and_fit_returns(page, show):
    show()
    box, start = page.locator("#map").bounding_box(), spot(page, "a")
    settle = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
    page.mouse.move(box["x"] + start["x"], box["y"] + start["y"])
    page.mouse.down()
    page.mouse.move(box["x"] + start["x"] + 100, box["y"] + start["y"] - 50)
    page.mouse.up()
    page.evaluate(settle)
    moved, width = spot(page, "a"), spot(page, "Dach-Süd")["x"] - spot(page, "a")["x"]
    assert moved == pytest.approx({"x": start["x"] + 100, "y": start["y"] - 50}, abs=2)
    page.locator("#map").dispatch_event(
        "wheel", {"deltaY": -300, "clientX": box["x"] + moved["x"], "clientY": box["y"] + moved["y"]}
    )
    page.evaluate(settle)
    assert spot(page, "a") == pytest.approx(moved, abs=3)
    assert spot(page, "Dach-Süd")["x"] - moved["x"] == pytest.approx(2 * width, abs=3)
    page.get_by_role("button", name="Fit").click()
    assert spot(page, "a") == pytest.approx(start)


def test_nodes_on_one_spot_or_with_no_position_are_apart_and_an_outlier_does_not_shrink_the_rest(page, show):
    nodes = [{"id": f"n{n}", "x": 100 * (n // 4), "y": 0} for n in range(12)]
    nodes += [{"id": "n12"}, {"id": "alone"}, {"id": "far", "x": 6e6, "y": 0}]
    links = [{"source": f"n{n}", "target": f"n{n + 1}", "mbps": 1} for n in range(12)]
    show({"nodes": nodes, "links": links}, NO_ROUTES)
    expect(page.locator("#notices")).to_contain_text("1 far node out of view")
    assert min(math.dist(a, b) for a, b in combinations(places(page), 2)) > 14
    assert spot(page, "n11")["x"] - spot(page, "n0")["x"] > 400
    page.get_by_role("button", name="Show all").click()
    assert 0 < spot(page, "far")["x"] < 1280


def test_a_thousand_nodes_without_positions_are_laid_out_and_can_be_searched(page, show):
    pairs = [(n, n + 1) for n in range(1000) if n % 40 < 39] + [(n, n + 40) for n in range(960)]
    nodes = [{"id": f"Süd-{n}"} for n in range(1000)]
    show(
        {
            "nodes": nodes,
            "links": [{"source": f"Süd-{a}", "target": f"Süd-{b}", "mbps": 1} for a, b in pairs],
        },
        NO_ROUTES,
    )
    at = places(page)
    assert max(math.dist(at[a], at[b]) for a, b in pairs) < math.dist(at[0], at[999]) / 15, (
        "the grid is folded"
    )
    page.get_by_role("searchbox").fill("sud-77")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", level=2)).to_have_text("Süd-77")
    assert WHITE in pixels(page, spot(page, "Süd-77")), "the view has zoomed in on the node"


@pytest.mark.parametrize("nodes", [[], [{"id": "a", "x": 5, "y": 5}]], ids=["none", "one"])
def test_a_mesh_without_links_is_shown(page, show, nodes):
    show({"nodes": nodes, "links": []}, NO_ROUTES)
    expect(page.locator("#figures")).to_contain_text(f"Nodes{len(nodes)}")
    assert all(0 < x < 1280 and 0 < y < 800 for x, y in places(page))
