"""`meshloom bench widths`: what planned widths gain over one width for all, in the model and in ns-3."""

import random
from itertools import combinations
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from meshloom_schemas.scenario import Scenario

_CHANNELS = (36, 40, 44, 48, 149, 153, 157, 161)
_NODES, _DEMANDS, _DEMAND_MBPS = 14, 7, (40, 120)
_SPACINGS = (0.25, 0.4, 0.55, 0.8)
"""The longest link that a mesh may need, as a share of the range. The seed chooses one."""
_METHODS = {"20 MHz": (20,), "40 MHz": (40,), "80 MHz": (80,), "Planned": (20, 40, 80)}
_SIMULATED = ("20 MHz", "Planned")


def widths(
    meshes: Annotated[int, typer.Option(min=1, help="Any eight in a row cover every kind.")] = 8,
    first_seed: Annotated[int, typer.Option(min=0, help="Meshloom was tuned on seeds under 100.")] = 1000,
    time_limit: Annotated[float, typer.Option(min=0.1, help="CPU seconds for each plan.")] = 3.0,
    seconds: Annotated[float, typer.Option(min=0, help="To simulate each plan for; 0 for not at all.")] = 0.3,
) -> None:
    """Plan 802.11ac meshes with each width and with a free choice, and run the plans in ns-3."""
    from meshloom_controller.planning.model.solution import Unplannable
    from meshloom_controller.solving.kernel_cache import warm_up
    from meshloom_testbed.bench.delivery.trial import solve
    from meshloom_testbed.ns3.settings import Settings
    from meshloom_testbed.ns3.simulation import simulate

    warm_up()
    arrives = [f"{name}: arrives" for name in _SIMULATED if seconds]
    titles = ["Seed", "Traffic", *_METHODS, "Widths chosen", *arrives]
    print("Mbit/s served in the model, and Mbit/s of paced UDP that arrive in ns-3.\n")
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    for seed in range(first_seed, first_seed + meshes):
        (reported, true), plans = _mesh(seed), {}
        for name, allowed in _METHODS.items():
            try:
                plans[name] = solve(reported.model_copy(update={"widths_mhz": allowed}), "auto", time_limit)
            except Unplannable:
                continue
        row = [str(seed), "gateway" if _has_gateway(seed) else "pairs"]
        row += [f"{plans[name].served_mbps:.0f}" if name in plans else "split" for name in _METHODS]
        used = sorted(
            {channel for radios in plans["Planned"].radios.values() for channel in radios if channel}
        )
        row.append(" ".join(str(plans["Planned"].widths_mhz.get(channel, 20)) for channel in used))
        for name in _SIMULATED if seconds else ():
            settings = Settings(standard="ac", streams=1, seconds=max(seconds, 0.1), warm_up_s=0.3)
            row.append(f"{simulate(true, plans[name], settings, remember=True).delivered_mbps:.0f}")
        print(f"| {' | '.join(row)} |", flush=True)


def _has_gateway(seed: int) -> bool:
    """All traffic then comes from one node, whose radios are the bottleneck."""
    return bool(seed // len(_SPACINGS) % 2)


def _mesh(seed: int) -> "tuple[Scenario, Scenario]":
    """Return a mesh as its routers would report it, and with the true level of every pair."""
    import numpy as np

    from meshloom_schemas.scenario import Scenario
    from meshloom_testbed.generator import any_pairs, scatter
    from meshloom_testbed.ns3.calibration import calibrate
    from meshloom_testbed.ns3.propagation import by_distance
    from meshloom_testbed.ns3.settings import HEARD_DBM, Phy

    def between(pair: tuple[int, int], **fields: object) -> dict[str, Any]:
        return {"source": f"n{pair[0]}", "target": f"n{pair[1]}", **fields}

    rng, curve = random.Random(seed), calibrate(Phy("ac"))
    dbm = by_distance(np.array(scatter(_NODES, rng)) * _SPACINGS[seed % len(_SPACINGS)])
    levels = {pair: float(dbm[pair]) for pair in combinations(range(_NODES), 2)}
    heard = {pair: level for pair, level in levels.items() if level >= HEARD_DBM}
    pairs = any_pairs(_NODES, _DEMANDS, rng)
    if _has_gateway(seed):
        pairs = [(0, node) for node in rng.sample(range(1, _NODES), _DEMANDS)]
    data = {
        "channels": _CHANNELS,
        "nodes": [{"id": f"n{node}", "radios": 2} for node in range(_NODES)],
        "links": [between(pair, mbps=mbps) for pair in heard if (mbps := curve.mbps_at(heard[pair]))],
        "demands": [
            between(pair, id=f"d{number}", mbps=round(rng.uniform(*_DEMAND_MBPS)))
            for number, pair in enumerate(pairs)
        ],
    }
    reported = [between(pair, dbm=round(level)) for pair, level in heard.items()]
    true = [between(pair, dbm=round(level, 2)) for pair, level in levels.items()]
    live = Scenario.model_validate(data | {"signals": reported}).with_live_defaults()
    return live, Scenario.model_validate(data | {"signals": true})
