"""The spread between days: measures by replication, of a model's main metrics."""

from typing import Any

from gpusim.model.model import Model

LEVELS = (0.05, 0.5, 0.95)
PREFIX = "day_"
ANY_LOSS = "any_loss"
MAX_STATIONS = 4  # with more, only the whole system is measured


def _scopes(model: Model) -> dict[str, tuple[str, list[str]]]:
    """By the stem of their measures' names: a path, and the stations that it covers."""
    served = [name for name, station in model.stations.items() if model.traffic.at[name] and not station.is_junction]
    if len(model.stations) == 1 and not any(node.onward for node in model.nodes):
        return {PREFIX: (f"stations.{served[0]}", served)} if served else {}
    named = [name for name in served if len(served) <= MAX_STATIONS and "'" not in name]
    whole = {PREFIX: ("system", served)} if any(node.can_leave for node in model.nodes) else {}
    return whole | {f"{PREFIX}{name}_": (f"stations.{name}", [name]) for name in named}


def spread_measures(model: Model) -> dict[str, dict[str, Any]]:
    """Named as `day_mean_wait`, or `day_STATION_mean_wait` in a network."""
    measures: dict[str, dict[str, Any]] = {}
    for stem, (scope, names) in _scopes(model).items():
        scope = "system" if "'" in scope else scope  # a formula cannot quote that name
        stations, flows = (
            [model.stations[name] for name in names],
            [n.flow for name in names for n in model.traffic.at[name]],
        )
        losses = {
            "p_loss": any(station.is_limited for station in stations),
            "p_balk": any(station.may_balk for station in stations),
            "p_abandon": any(flow.patience for flow in flows),
            "p_timeout": any(flow.timeout for flow in flows),
        }
        shown = losses | {"mean_wait": any(station.waiting_room != 0 for station in stations), "mean_sojourn": True}
        if scope != "system":
            shown |= {"service_level": stations[0].wait_target is not None, "utilization": not stations[0].has_needs}
        for metric in (metric for metric, applies in shown.items() if applies):
            measures[stem + metric] = {
                "per": "replication",
                "value": f"metric('{scope}.{metric}')",
                "quantiles": LEVELS,
            }
        if lost := " + ".join(f"metric('{scope}.{metric}')" for metric, applies in losses.items() if applies):
            measures[stem + ANY_LOSS] = {
                "per": "replication",
                "value": f"metric('{scope}.arrivals') > 0 and {lost} > 0",
            }
    return measures


def with_spread(model: Model) -> Model:
    """A measure of the user's own keeps its name."""
    data = model.to_dict()
    own = data.get("measures", {})
    return model.with_values(
        {"measures": own | {name: m for name, m in spread_measures(model).items() if name not in own}}
    )


def spread_names(model: Model) -> dict[str, str]:
    """The model's measures that `with_spread` would add, with the path of the metric that each follows."""
    if not any(name.startswith(PREFIX) for name in model.measures):
        return {}
    return {
        name: measure["value"].split("'")[1].removesuffix("arrivals") + ANY_LOSS * name.endswith(ANY_LOSS)
        for name, measure in spread_measures(model).items()
        if name in model.measures and model.measures[name].value == measure["value"]
    }
