import tomllib
from pathlib import Path

import pytest

from meshloom.testbed import Testbed
from meshloom_schemas.config import PlanningConfig
from meshloom_schemas.errors import InputError
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.emulation.configs import agent_config, controller_config, with_stated_rules
from meshloom_testbed.emulation.inventory import Inventory
from meshloom_testbed.emulation.options import Options
from tests.support.namespaces import mesh


def inventory_of(scenario, **options):
    scenario = Scenario.model_validate(scenario)
    return Inventory(scenario, with_stated_rules(Options(**options), scenario))


def config_of(inventory, node):
    return tomllib.loads(agent_config(inventory, inventory.site(node), Path("/run/node")))


@pytest.mark.parametrize(
    ("scenario", "options", "cause"),
    [
        (mesh("ab", channels=[20]), {}, "channel 20 is no Wi-Fi channel"),
        (mesh("ab", radios=17), {}, "17 radios and cables"),
        (mesh(), {}, "holds 1 to 1000 nodes, not 0"),
        (mesh("ab"), {"root": "z"}, "no node 'z'"),
        (mesh("ab"), {"off": ["z"]}, "no node 'z'"),
        (mesh("ab"), {"name": "../x"}, "no name for a testbed"),
        (mesh("ab"), {"contrl": "none"}, "contrl"),
        (mesh("ab"), {"controller": {"timing": {"settle_s": -1}}}, "settle_s"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(scenario, options, cause):
    with pytest.raises(InputError, match=cause):
        Testbed.up(scenario, **options)


@pytest.mark.parametrize(
    ("control", "in_band", "ports"),
    [
        ("management", [False, False], ["radio", "radio"]),
        ("in-band", [True, False], ["radio", "radio"]),
        ("control-radio", [True, False], ["radio", "radio", "control"]),
    ],
)
def test_without_a_management_network_only_the_root_reaches_the_broker(control, in_band, ports):
    inventory = inventory_of(mesh("ab"), control=control, root="b")
    assert [config_of(inventory, node)["mqtt"]["in_band"] for node in "ab"] == in_band
    assert [port["role"] for port in config_of(inventory, "a")["interfaces"]] == ports


def test_any_id_survives_the_agents_config():
    name = 'Dach "Süd" \\ 🏠'
    assert config_of(inventory_of({"nodes": [{"id": name}], "links": []}), name)["node"] == name


def test_changes_are_merged_into_the_configs():
    changes = {"agent": {"mqtt": {"prefix": "lab"}}, "controller": {"planning": {"time_limit_s": 1}}}
    inventory = inventory_of(mesh("ab", channels=[36, 40]), **changes)
    planning = controller_config(inventory, Path("/run"), 80).planning
    assert (planning.time_limit_s, planning.channels) == (1, (36, 40))
    assert config_of(inventory, "a")["mqtt"].keys() == {"host", "port", "in_band", "prefix"}


@pytest.mark.parametrize(
    ("stated", "planned_with"),
    [
        ({}, {}),
        ({"model": "shared", "sharing": "most", "objective": "channels"},) * 2,
        ({"model": "contention", "interference": {"hops": 2}, "airtime_limit": 0.5, "max_paths": 1},) * 2,
        ({"model": "exclusive", "airtime_limit": 1, "keep_connected": False}, {"model": "shared"}),
    ],
)
def test_the_controller_gets_the_stated_rules_and_live_defaults_for_the_rest(stated, planned_with):
    planning = controller_config(inventory_of(mesh("ab", channels=[36], **stated)), Path("/run"), 80).planning
    assert planning.to_data() == PlanningConfig(channels=[36], **planned_with).to_data()


def test_radios_boot_on_the_channel_that_most_of_them_can_hold():
    scenario = mesh("ab", radios=1, channels=[1, 6, 11])
    scenario["nodes"][1]["radios"] = [{"channels": [11]}]
    inventory = inventory_of(scenario)
    assert [site.ports[0].channels[0] for site in inventory.sites] == [11, 11]
    assert config_of(inventory, "a")["home_channels"] == [11, 1, 6]
