"""Seeded changes to a scenario, of every kind that a repair must follow."""

import random
from itertools import pairwise

from meshloom_controller.planning.model.network import Network
from meshloom_schemas.scenario import Scenario


def edited(network, **fields):
    return Network(Scenario.model_validate(network.scenario.model_dump() | fields))


def changed(network, seed):
    chance = random.Random(seed)
    data = network.scenario.model_dump(mode="json")
    for change in chance.choices(_CHANGES, k=chance.choice([1, 1, 2, 4])):
        change(data, chance)
    links = {frozenset((link["source"], link["target"])) for link in data["links"]}
    for demand in data["demands"]:
        if demand["paths"]:
            demand["paths"] = [p for p in demand["paths"] if links.issuperset(map(frozenset, pairwise(p)))]
    return Network(Scenario.model_validate(data))


def _some(rows, chance):
    return chance.sample(rows, min(1, len(rows)))


def _lose_link(data, chance):
    for lost in _some(data["links"], chance):
        data["links"] = [
            k for k in data["links"] if {k["source"], k["target"]} != {lost["source"], lost["target"]}
        ]


def _lose_node(data, chance):
    if len(data["nodes"]) > 2:
        name = data["nodes"].pop(chance.randrange(len(data["nodes"])))["id"]
        for field in ("links", "demands"):
            data[field] = [row for row in data[field] if name not in (row["source"], row["target"])]


def _add_node(data, chance):
    name = f"new{chance.random()}"
    data["links"] += [
        {"source": name, "target": node["id"], "mbps": 12} for node in chance.sample(data["nodes"], 2)
    ]
    data["nodes"].append({"id": name, "radios": chance.randint(1, 2)})


def _add_demand(data, chance):
    source, target = (node["id"] for node in chance.sample(data["nodes"], 2))
    demand = {"id": f"new{chance.random()}", "source": source, "target": target, "paths": None}
    data["demands"].append(demand | {"mbps": chance.choice([0.1, 2, 9]), "priority": chance.choice([0, 5])})


def _resize_demand(data, chance):
    for demand in _some(data["demands"], chance):
        demand["mbps"] *= chance.choice([0, 0.5, 3])


def _remove_demand(data, chance):
    for demand in _some(data["demands"], chance):
        data["demands"].remove(demand)


def _shift_capacity(data, chance):
    for link in _some(data["links"], chance):
        link.update(mbps=link["mbps"] * chance.choice([0.1, 0.5, 2]), bands=None)


def _pin(data, chance):
    radios = [{"channels": [chance.choice(data["channels"] or [1, 2, 3])]}, {}]
    chance.choice(data["nodes"])["radios"] = radios[: chance.randint(1, 2)]


def _drain(data, chance):
    chance.choice(data["nodes"])["drained"] = True


def _jam(data, chance):
    chance.choice(data["nodes"])["foreign_airtime"] = dict.fromkeys(
        data["channels"] or [1], chance.choice([0.2, 1])
    )


def _withdraw_channel(data, chance):
    if len(data["channels"] or ()) > 1:
        data["channels"].remove(chance.choice(data["channels"]))


def _tighten(data, chance):
    data.update(
        chance.choice(
            [
                {"max_paths": 1},
                {"airtime_limit": 0.2},
                {"keep_connected": True},
                {"model": "exclusive", "sharing": "most"},
            ]
        )
    )


_CHANGES = [
    *[_lose_link] * 3,
    _lose_node,
    _add_node,
    _add_demand,
    _resize_demand,
    _remove_demand,
    _shift_capacity,
    _pin,
    _drain,
    _jam,
    _withdraw_channel,
    _tighten,
]
