"""The live page, against a stand-in that can be put in any state. test_demo.py uses the real controller."""

import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect
from pydantic_core import to_json

from meshloom_controller.map import live_page
from meshloom_controller.state.records import PlanSummary
from meshloom_controller.state.view import LinkLoadView, LinkView, NodeView, RadioView
from tests.support.map_page import HOSTILE, PLAN, SCENARIO, click_at

pytestmark = pytest.mark.integration

RADIO = RadioView("mesh0", "02:00:00:00:00:01", "radio", 44, 36, True, 0.25)
NODE = NodeView("a", True, False, False, False, 1.0, None, (RADIO,), ("10.0.0.0/24",), f"refused {HOSTILE}")
FIRST = PlanSummary(id=1, causes=("first plan",), outcome="committed")
SECOND = PlanSummary(id=2, causes=(f"lost {HOSTILE}",), changes=("video: rerouted",))
STATUS = {"mode": "active", "reason": "", "phase": "idle", "plan_id": 1, "proposed_plan_id": None}


@pytest.fixture
def api(page):
    routes = {
        "status": STATUS | {"counts": {"nodes": 2, "in_sync": 0}},
        "nodes": [NODE, replace(NODE, id="Dach-Süd", online=False, problem="")],
        "links": [LinkView("a", "Dach-Süd", "held_down", 20, 10, False, 1)],
        "traffic": [],
        "history": [SECOND, FIRST],
        "history/1": {"summary": FIRST, "scenario": SCENARIO, "plan": PLAN},
        "history/2": {"summary": SECOND, "scenario": SCENARIO, "plan": PLAN | {"channels_used": 7}},
    }

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            answer = routes.get(self.path.removeprefix("/mesh/api/"))
            self.send_response(200 if self.path == "/mesh/" or answer is not None else 404)
            self.end_headers()
            self.wfile.write(live_page().encode() if self.path == "/mesh/" else to_json(answer))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        page.goto(f"http://127.0.0.1:{server.server_port}/mesh/")
        expect(page.locator("#figures")).to_contain_text("Channels2")
        yield routes
        server.shutdown()


def test_a_node_shows_its_radios_and_why_it_is_out_of_sync(page, api):
    click_at(page, "a")
    for text in ("out of sync", f"refused {HOSTILE}", "now on 44", "pinned", "25% foreign airtime"):
        expect(page.locator("#panel")).to_contain_text(text)


def test_outside_the_demo_a_click_on_a_link_only_describes_it(page, api):
    click_at(page, "a", "Dach-Süd")
    for text in ("held down", "a → Dach-Süd20 Mbit/s", "Dach-Süd → a10 Mbit/s"):
        expect(page.locator("#panel")).to_contain_text(text)
    expect(page.get_by_text("Cut this link")).to_have_count(0)


def test_measured_loss_and_learned_interference_are_shown(page, api):
    load = LinkLoadView("a", "Dach-Süd", 36, 2, sent_mbps=1.5, retries=0.4, loss=0.25)
    api["links"] = [LinkView("a", "Dach-Süd", "up", 20, 10, False, 1, (load,))]
    entry = {"source": "Dach-Süd", "target": "a", "band": None, "age_s": 180, "text": f"links at {HOSTILE}"}
    api["status"] = api["status"] | {"learned": [entry]}
    for text in ("loses packets", "learned interference"):
        expect(page.locator("#legend")).to_contain_text(text)
    page.get_by_role("button", name="Learned").click()
    expect(page.locator("#panel")).to_have_text(f"Links at {HOSTILE}3 min ago")
    click_at(page, "a", "Dach-Süd")
    expect(page.locator("#panel")).to_contain_text("36a → Dach-Süd1.5 Mbit/s40% retries · 25% lost")


def test_observe_only_mode_shows_the_proposed_plan_and_says_so(page, api):
    api["status"] |= {"mode": "observing", "proposed_plan_id": 2}
    expect(page.locator("#notices")).to_contain_text("Proposed plan 2.")
    expect(page.locator("#figures")).to_contain_text("Channels7")


def test_the_history_says_what_changed_and_why_and_shows_each_plan(page, api):
    page.get_by_role("button", name="History").click()
    expect(page.locator("#panel")).to_contain_text(f"lost {HOSTILE}video: rerouted")
    page.get_by_role("button", name="Plan 2").click()
    expect(page.locator("#figures")).to_contain_text("Channels7")
    page.get_by_role("button", name="Back to live").click()
    expect(page.locator("#figures")).to_contain_text("Channels2")


def test_the_page_outlasts_a_controller_that_stops_and_returns_with_no_plan(page, api):
    status = api.pop("status")
    expect(page.locator("#notices")).to_contain_text("The controller does not answer")
    expect(page.locator("#figures")).to_contain_text("Channels2")
    api.update(status=status | {"mode": "starting", "plan_id": None}, history=[])
    expect(page.locator("#notices")).to_have_text("No plan yet.")


def test_warnings_show_on_the_map_as_text_until_they_end(page, api):
    api["status"] |= {"warnings": [f"demand {HOSTILE} is not planned", "a pin is not obeyed"]}
    expect(page.locator("#notices")).to_contain_text(f"demand {HOSTILE} is not planned. And 1 more.")
    page.locator("#notices").get_by_role("button", name="Show all").first.click()
    expect(page.locator("#panel")).to_contain_text("a pin is not obeyed")
    api["status"] |= {"warnings": []}
    expect(page.locator("body")).not_to_contain_text("a pin is not obeyed")


def test_a_node_goes_by_its_label(page, api):
    api["nodes"][0] = replace(NODE, label="Town hall")
    page.get_by_role("button", name="Nodes").click()
    expect(page.locator("#panel")).to_contain_text("Town hall")


def test_before_its_data_has_come_the_page_claims_nothing(page, api):
    del api["status"]
    page.reload()
    expect(page.locator("#notices")).to_have_text("The controller does not answer.")
    expect(page.locator("#panel")).to_have_text("Waiting for the controller.")
    expect(page.locator("#figures")).to_be_empty()


def test_a_demand_shows_what_it_delivers_beside_what_is_planned(page, api):
    api["traffic"] = [{"id": "video", "offered_mbps": 2, "delivered_mbps": 1.25, "promise_broken": True}]
    api["status"] |= {"measured": {"offered_mbps": 2, "delivered_mbps": 1.25}}
    expect(page.get_by_text("Measured: 1.25 delivered of 2 Mbit/s offered")).to_have_class("bad")
    expect(page.locator("#figures")).to_contain_text("Delivered1.25 of 2 Mbit/s offered")
