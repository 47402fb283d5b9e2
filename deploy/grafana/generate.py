"""The source of the dashboards. Run it to write dashboards/*.json."""

import json
import re
from pathlib import Path
from typing import Any

Json = dict[str, Any]

DATASOURCE = {"type": "prometheus", "uid": "${datasource}"}
GRID_WIDTH = 24


def target(number: int, query: str, legend: str) -> Json:
    """Narrow every metric in the query to the chosen controller."""
    metric = r"\b((?:meshloom|process)_\w+)(?:\{([^}]*)\})?"
    narrowed = re.sub(
        metric, lambda m: f'{m[1]}{{instance="$controller"{", " + m[2] if m[2] else ""}}}', query
    )
    return {
        "refId": chr(ord("A") + number),
        "datasource": DATASOURCE,
        "expr": narrowed,
        "legendFormat": legend,
    }


def panel(kind: str, title: str, queries: dict[str, str], defaults: Json, options: Json, about: str) -> Json:
    return {
        "type": kind,
        "title": title,
        "description": about,
        "datasource": DATASOURCE,
        "targets": [target(number, query, legend) for number, (legend, query) in enumerate(queries.items())],
        "fieldConfig": {"defaults": defaults, "overrides": []},
        "options": options,
    }


def stat(title: str, query: str, unit: str = "none", *, show: str = "", yes_no: bool = False) -> Json:
    """The present value or, with `show`, the value of that label."""
    defaults: Json = {"unit": unit, "color": {"mode": "fixed", "fixedColor": "text"}}
    if yes_no:
        words = {"0": {"text": "no", "color": "orange"}, "1": {"text": "yes", "color": "blue"}}
        defaults["mappings"] = [{"type": "value", "options": words}]
    options = {
        "reduceOptions": {"calcs": ["lastNotNull"]},
        "textMode": "name" if show else "value",
        "graphMode": "none",
    }
    result = panel("stat", title, {f"{{{{{show}}}}}" if show else title: query}, defaults, options, "")
    result["targets"][0] |= {"instant": True, "range": False}
    return result


def graph(title: str, unit: str, queries: dict[str, str], about: str = "") -> Json:
    custom = {"lineInterpolation": "stepAfter", "lineWidth": 2, "showPoints": "never", "axisSoftMin": 0}
    options = {
        "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []},
        "tooltip": {"mode": "multi", "sort": "desc"},
    }
    defaults = {"unit": unit, "color": {"mode": "palette-classic"}, "custom": custom}
    return panel("timeseries", title, queries, defaults, options, about)


def choice(name: str, query: str) -> Json:
    listing = {"datasource": DATASOURCE, "query": query, "refresh": 2, "sort": 1}
    return {"type": "query", "name": name, "label": name.capitalize(), **listing}


def dashboard(name: str, rows: list[list[Json]], *variables: Json) -> Json:
    panels: list[Json] = []
    top = 0
    for row in rows:
        width, height = GRID_WIDTH // len(row), 4 if row[0]["type"] == "stat" else 8
        for place, each in enumerate(row):
            position = {"x": place * width, "y": top, "w": width, "h": height}
            panels.append({"id": len(panels) + 1, "gridPos": position, **each})
        top += height
    source = {"type": "datasource", "name": "datasource", "label": "Data source", "query": "prometheus"}
    controller = choice("controller", "label_values(meshloom_build_info, instance)")
    siblings = {"type": "dashboards", "title": "Meshloom", "tags": ["meshloom"], "icon": "", "tooltip": ""}
    behaviour = {"asDropdown": False, "targetBlank": False, "includeVars": True, "keepTime": True}
    return {
        "uid": f"meshloom-{name}",
        "title": f"Meshloom: {name}",
        "tags": ["meshloom"],
        "schemaVersion": 39,
        "graphTooltip": 1,
        "refresh": "30s",
        "time": {"from": "now-3h", "to": "now"},
        "links": [siblings | behaviour],
        "templating": {"list": [source, controller, *variables]},
        "panels": panels,
    }


RATES = {
    "asked": "asked",
    "planned": "served",
    "offered (measured)": "offered",
    "delivered (measured)": "delivered",
}


def per_minute(counter: str) -> str:
    return f"60 * rate({counter}[$__rate_interval])"


def mesh() -> Json:
    headline = [
        stat("Mode", "meshloom_mode == 1", show="mode"),
        stat("Agents online", "meshloom_agents_online"),
        stat("Agents in sync", "meshloom_agents_in_sync"),
        stat("Channels used", "meshloom_channels_used"),
        stat("Demand unserved", "meshloom_demand_asked_mbps - meshloom_demand_served_mbps", "Mbits"),
        stat("Warnings", "sum(meshloom_warnings)"),
        stat("Broker connected", "meshloom_broker_connected", yes_no=True),
    ]
    agents = {state: f"meshloom_agents_{state.replace(' ', '_')}" for state in ("known", "online", "in sync")}
    demand = {legend: f"meshloom_demand_{rate}_mbps" for legend, rate in RATES.items()}
    airtime = {
        "channel {{channel}}": "meshloom_channel_airtime_ratio",
        "limit": "meshloom_airtime_limit_ratio",
    }
    lossiest = "topk(5, meshloom_link_loss_ratio or 0 * meshloom_link_load_mbps)"
    remembered = "A remembered link's ends share no channel now. That is no fault."
    rows = [
        [
            graph("Agents", "none", agents),
            graph("Links", "none", {"{{state}}": "meshloom_links"}, remembered),
            graph("Demand", "Mbits", demand),
        ],
        [
            graph("Planned airtime by channel", "percentunit", airtime, "Around the busiest link."),
            graph("Radios by channel", "none", {"channel {{channel}}": "meshloom_channel_radios"}),
            graph(
                "Busiest nodes (planned)", "percentunit", {"{{node}}": "topk(5, meshloom_node_airtime_ratio)"}
            ),
        ],
        [
            graph("Lossiest links (measured)", "percentunit", {"{{source}} > {{target}}": lossiest}),
            graph("Broken promises (measured)", "none", {"demands": "meshloom_promises_broken"}),
            graph("Learned from traffic", "none", {"{{kind}}": "meshloom_learned_factors"}),
        ],
        [
            graph("Oldest reports", "s", {"{{node}}": "topk(5, meshloom_node_report_age_seconds)"}),
            graph("Messages a minute", "none", {"{{kind}}": per_minute("meshloom_messages_received_total")}),
            graph("Drops a minute", "none", {"{{reason}}": per_minute("meshloom_messages_dropped_total")}),
        ],
    ]
    return dashboard("mesh", [headline, *rows])


def node() -> Json:
    def own(metric: str) -> str:
        return f'meshloom_node_{metric}{{node="$node"}}'

    def or_zero(metric: str) -> str:
        return f"{own(metric)} or 0 * {own('online')}"

    def both_ways(metric: str) -> dict[str, str]:
        queries = {}
        for legend, end in (("to {{target}}", "source"), ("from {{source}}", "target")):
            here = f'{{{end}="$node"}}'
            queries[legend] = f"meshloom_link_{metric}{here} or 0 * meshloom_link_capacity_mbps{here}"
        return queries

    headline = [
        stat("Online", own("online"), yes_no=True),
        stat("In sync", own("in_sync"), yes_no=True),
        stat("Last report", own("report_age_seconds"), "s"),
        stat("Usable links", 'sum(meshloom_link_capacity_mbps{source="$node"} > bool 0)'),
    ]
    capacity = {
        "to {{target}}": 'meshloom_link_capacity_mbps{source="$node"}',
        "from {{source}}": 'meshloom_link_capacity_mbps{target="$node"}',
    }
    airtime = {"planned": or_zero("airtime_ratio"), "limit": "meshloom_airtime_limit_ratio"}
    airtime["radio {{radio}} busy (measured)"] = own("radio_busy_ratio")
    foreign = {"radio {{radio}}": own("radio_foreign_airtime_ratio")}
    demand = {legend: or_zero(f"demand_{rate}_mbps") for legend, rate in RATES.items()}
    rows = [
        [
            graph("Channels", "none", {"radio {{radio}}": own("radio_channel")}, "As read back; 0 is down."),
            graph("Airtime around its busiest link", "percentunit", airtime),
            graph(
                "Other networks' airtime", "percentunit", foreign, "Empty if the radios do not measure it."
            ),
        ],
        [
            graph("Link capacity", "Mbits", capacity),
            graph("Planned link load", "Mbits", both_ways("load_mbps")),
            graph("Its own demand", "Mbits", demand),
        ],
        [
            graph("Measured link load", "Mbits", both_ways("sent_mbps")),
            graph("Measured retries", "percentunit", both_ways("retry_ratio")),
            graph("Measured loss", "percentunit", both_ways("loss_ratio")),
        ],
    ]
    nodes = choice("node", 'label_values(meshloom_node_online{instance="$controller"}, node)')
    return dashboard("node", [headline, *rows], nodes)


def planner() -> Json:
    headline = [
        stat("Plan", "meshloom_plan_id"),
        stat("Proved optimal in its model", "meshloom_plan_optimal", yes_no=True),
        stat(
            "Gap in served demand", "meshloom_demand_upper_bound_mbps - meshloom_demand_served_mbps", "Mbits"
        ),
        stat("Radios retuned by this plan", "meshloom_plan_radios_retuned"),
        stat("Rollout step", "meshloom_rollout_phase == 1", show="phase"),
        stat("Store writable", "meshloom_store_writable", yes_no=True),
    ]
    channels = {"used": "meshloom_channels_used", "lower bound": "meshloom_channels_lower_bound"}
    served = {"served": "meshloom_demand_served_mbps", "upper bound": "meshloom_demand_upper_bound_mbps"}
    solve_time = "rate(meshloom_solve_duration_seconds_{}[$__rate_interval])"
    mean = f"{solve_time.format('sum')} / clamp_min({solve_time.format('count')}, 1e-9)"
    steps = "histogram_quantile(0.99, rate(meshloom_step_duration_seconds_bucket[$__rate_interval]))"
    cpu = "rate(process_cpu_seconds_total[$__rate_interval])"
    rows = [
        [
            graph("Channels", "none", channels, "The bound is for serving all demand."),
            graph("Served demand", "Mbits", served, "No plan can serve more than the bound."),
            graph("Demands not served in full", "none", {"{{cause}}": "meshloom_demands_unserved"}),
        ],
        [
            graph("Solves a minute", "none", {"{{result}}": per_minute("meshloom_solves_total")}),
            graph("Time for a solve", "s", {"mean": mean}, "0 where there was none."),
            graph("Rollouts a minute", "none", {"{{outcome}}": per_minute("meshloom_rollouts_total")}),
        ],
        [
            graph("Time for a pass of the control loop", "s", {"99th percentile": steps}),
            graph("CPU, without the planner's process", "percentunit", {"share of a core": cpu}),
            graph(
                "Memory, without the planner's process",
                "bytes",
                {"resident": "process_resident_memory_bytes"},
            ),
        ],
    ]
    return dashboard("planner", [headline, *rows])


def files() -> dict[str, str]:
    return {f"{make.__name__}.json": json.dumps(make(), indent=1) + "\n" for make in (mesh, node, planner)}


if __name__ == "__main__":
    for file_name, text in files().items():
        Path(__file__).with_name("dashboards").joinpath(file_name).write_text(text)
