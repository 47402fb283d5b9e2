"""The config files of the agents, the controller and the broker on a testbed."""

import json
from ipaddress import ip_interface
from pathlib import Path
from typing import Any

from meshloom_schemas.config import ControllerConfig, PlanningConfig
from meshloom_schemas.files import validate
from meshloom_schemas.scenario import Rules, Scenario
from meshloom_testbed.emulation.inventory import BROKER_ADDRESS, Inventory, Site
from meshloom_testbed.emulation.options import Options

BROKER_PORT = 1883
BROKER_CONFIG = f"listener {BROKER_PORT}\nallow_anonymous true\nset_tcp_nodelay true\n"
DEFAULT_ROUTES = ("0.0.0.0/0", "::/0")


def agent_config(inventory: Inventory, site: Site, folder: Path) -> str:
    """Return the TOML for a node. It says nothing of links: the controller learns those from reports."""
    node = inventory.scenario.nodes[site.index]
    networks = [str(ip_interface(address).network) for address in site.on_lan()]
    config = {
        "node": site.id,
        "prefixes": [*networks, *(DEFAULT_ROUTES if node.gateway else ())],
        **({} if node.x is None else {"position": [node.x, node.y]}),
        "home_channels": inventory.home_channels,
        "run_dir": str(folder / "agent"),
        "medium": str(folder),
        "mqtt": {"host": str(BROKER_ADDRESS), "port": BROKER_PORT, "in_band": not site.managed},
        "interfaces": [{"name": port.name, "role": port.role} for port in site.ports],
    }
    merged = _merge(config, inventory.options.agent)
    return "".join(f"{_toml(key)} = {_toml(value)}\n" for key, value in merged.items())


def controller_config(inventory: Inventory, folder: Path, http_port: int) -> ControllerConfig:
    scenario = inventory.scenario
    config = {
        "state_dir": str(folder / "state"),
        "mqtt": {"port": BROKER_PORT},
        "http": {"port": http_port, "token_file": str(folder / "token")},
        "planning": {"channels": inventory.channels},
        "nodes": {node.id: {"gateway": True} for node in scenario.nodes if node.gateway},
        "demands": [
            demand.model_dump(exclude={"paths"}) | {"id": demand.id.replace("->", ">")}
            for demand in scenario.demands
            if demand.mbps
        ],
    }
    return validate(ControllerConfig, _merge(config, inventory.options.controller), "the controller's config")


def with_stated_rules(options: Options, scenario: Scenario) -> Options:
    """Add the rules that a scenario states to the controller's config. The others keep their live defaults.

    Call it on the scenario as it was read: the copy that reaches the supervisor states every rule.
    """
    passed_on = Rules.model_fields.keys() - {"channels", "keep_connected"}
    rules = scenario.model_dump(mode="json", include=passed_on, exclude_unset=True, exclude_none=True)
    if rules.get("model") == "exclusive":
        rules["model"] = "shared"
    if "airtime_limit" in rules:
        # Encapsulation, acknowledgements and probes need the headroom that a live controller keeps.
        default = PlanningConfig(**{key: rules[key] for key in rules.keys() & {"model"}}).airtime_limit
        rules["airtime_limit"] = min(scenario.airtime_limit, default)
    return options.model_copy(update={"controller": _merge({"planning": rules}, options.controller)})


def _merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value) if both_tables else value
    return merged


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)
