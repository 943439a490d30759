"""A drawing of a model: its stations, routes, pools and loads."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from gpusim.model.model import Model
from gpusim.model.parts.pools import alternatives_of
from gpusim.model.parts.routing import Fork, RoundRobin, Rule, Shortest, chances_of, named_in
from gpusim.model.parts.schedules import Schedule
from gpusim.report.style import COLORS, literal

MAX_STATIONS, MAX_COLUMNS, MAX_ROUTES = 60, 8, 200
WIDTH, HEIGHT = 2.3, 1.25  # inches between stations
LOAD_COLORS = ((1.0, "#f4b8a0"), (0.85, "#fbe3ad"), (0.0, "#dcecf7"))
WAYS: dict[type, str] = {Shortest: "shortest", RoundRobin: "in turn", Fork: "fork"}
Place = tuple[float, float]


def _staff(staff: Any, noun: str) -> str:
    if isinstance(staff, str):
        return f"{noun}s by formula"
    low, high = (pick(staff.values) if isinstance(staff, Schedule) else staff for pick in (min, max))
    return (
        f"unlimited {noun}s"
        if low == math.inf
        else f"{low:g}{f' to {high:g}' * (high > low)} {noun}{'s' * (high != 1)}"
    )


def _labelled(rule: Rule, exit: str) -> Iterator[tuple[str, str]]:
    chances = {} if type(rule.to) in WAYS else chances_of(rule.to) or {}
    for to in named_in(rule.to):
        words = [
            exit.replace("_", " ") * (exit != "routing"),
            f"if {literal(rule.when, 22)}" * bool(rule.when),
            WAYS.get(type(rule.to), ""),
        ]
        if chances.get(to, 1):
            yield to, ", ".join(filter(None, [*words, f"{chances[to]:.0%}" if chances.get(to, 1) < 1 else ""]))


def _routes(model: Model) -> dict[tuple[str, str], list[str]]:
    routes: dict[tuple[str, str], list[str]] = {}
    for node in (node for node in model.nodes if node.is_visited):
        for exit in dict.fromkeys(branch.exit for branch in node.branches):
            for to, label in (pair for rule in node.rules(exit).values() for pair in _labelled(rule, exit)):
                routes.setdefault((node.station, to), []).append(label)
        if node.flow.retrial:
            routes.setdefault((node.station, node.station), []).append("retries")
    return {pair: list(dict.fromkeys(labels)) for pair, labels in routes.items()}


def _places(names: list[str], entries: list[str], routes: list[tuple[str, str]]) -> dict[str, Place]:
    """Left to right, by the longest way in that does not loop. A long line of stations wraps."""
    order, depth = list[str](), dict[str, int]()

    def visit(name: str) -> None:
        if name not in depth:
            depth[name] = 0
            for origin, goal in routes:
                if origin == name:
                    visit(goal)
            order.insert(0, name)

    for name in [*entries, *names]:
        visit(name)
    for origin, goal in sorted(routes, key=lambda route: order.index(route[0])):
        depth[goal] = max(depth[goal], (depth[origin] + 1) * (order.index(goal) > order.index(origin)))
    sizes, seen, places = Counter(depth.values()), Counter[int](), {}
    for name in names:
        (band, column), row = divmod(depth[name], MAX_COLUMNS), seen[depth[name]] - (sizes[depth[name]] - 1) / 2
        places[name] = (
            (column if band % 2 == 0 else MAX_COLUMNS - 1 - column) * WIDTH,
            -(row + band * max(sizes.values())) * HEIGHT,
        )
        seen[depth[name]] += 1
    return places


class _Drawing:
    def __init__(self, ax: Axes, places: dict[str, Place]) -> None:
        self.ax, self.places, self.boxes = ax, places, dict[str, Any]()

    def box(self, place: Place, lines: list[str], color: str, style: str) -> Any:
        shape = {"boxstyle": style, "facecolor": color, "edgecolor": "#445"}
        return self.ax.text(
            *place, "\n".join(filter(None, lines)), ha="center", va="center", fontsize=9, bbox=shape, zorder=3
        ).get_bbox_patch()

    def arrow(self, start: Place, end: Place, boxes: tuple[Any, Any], bend: float = 0, **style: Any) -> None:
        style = {"arrowstyle": "-|>", "color": "#445", "mutation_scale": 12, "zorder": 4, **style}
        self.ax.add_patch(
            FancyArrowPatch(start, end, patchA=boxes[0], patchB=boxes[1], connectionstyle=f"arc3,rad={bend}", **style)
        )

    def station(self, model: Model, name: str, load: float | None) -> None:
        station, nodes, (x, y) = model.stations[name], model.traffic.at[name], self.places[name]
        lines = [literal(name, 18) + f" ×{station.copies}" * (station.copies > 1), "join" * bool(station.join)]
        if not station.is_junction:
            lines += [
                "" if station.has_needs and station.servers == math.inf else _staff(station.servers, "server"),
                f"load {load:.0%}" if load else "",
            ]
        color = "white" if station.is_junction else next(color for least, color in LOAD_COLORS if (load or 0) >= least)
        box = self.boxes[name] = self.box((x, y), lines, color, "round,pad=0.45")
        if any(node.flow.has_source for node in nodes):
            self.arrow((x - 0.95, y + 0.3), (x, y), (None, box), color=COLORS[2], linewidth=2)
        if any(branch.leaving and branch.exit == "routing" for node in nodes for branch in node.branches):
            self.arrow((x, y), (x + 0.9, y - 0.48), (box, None), color=COLORS[7])

    def route(self, origin: str, goal: str, labels: list[str], is_two_way: bool) -> None:
        (x, y), (u, v) = self.places[origin], self.places[goal]
        style = (
            {"color": COLORS[1], "linestyle": "--"}
            if all(label.startswith(("if full", "if abandoned", "if timed", "retries")) for label in labels)
            else {}
        )
        if origin == goal:
            self.arrow(
                (x + 0.2, y + 0.2), (x - 0.2, y + 0.2), (None, None), 1.7, **style | {"zorder": 2, "arrowstyle": "-"}
            )
            middle = x, y + 0.66
        else:
            distance = math.hypot(u - x, v - y)
            bend = -min(1.3 / distance, 0.3) * (
                is_two_way or abs(u - x) > 1.5 * WIDTH or (u == x and distance > 1.5 * HEIGHT)
            )
            self.arrow((x, y), (u, v), (self.boxes[origin], self.boxes[goal]), bend, **style)
            middle = (x + u + bend * (v - y)) / 2, (y + v - bend * (u - x)) / 2
        if text := "\n".join([*filter(None, labels[:2]), *["…"] * (len(labels) > 2)]).replace(", if", ",\nif"):
            self.ax.text(
                *middle,
                text,
                ha="center",
                va="center",
                fontsize=7,
                zorder=5,
                bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.6, "alpha": 0.85},
            )

    def pool(self, model: Model, name: str, place: Place, busy: float | None) -> None:
        box = self.box(
            place,
            [literal(name, 18), _staff(model.pools[name].size, "unit"), f"{busy:.0%} busy" if busy else ""],
            "#e9f5ee",
            "square,pad=0.4",
        )
        for station in self.places:
            needs = [
                *(node.flow.needs for node in model.traffic.at[station]),
                getattr(model.stations[station].breakdowns, "needs", None),
            ]
            if any(name in units for need in needs for units in alternatives_of(need)):
                self.arrow(
                    place,
                    self.places[station],
                    (box, self.boxes[station]),
                    arrowstyle="-",
                    color=COLORS[2],
                    linestyle=":",
                    zorder=1,
                )


def flow(ax: Axes, model: Model, loads: Mapping[str, float | None], busy: Mapping[str, float | None]) -> Axes:
    """`loads` are the stations', and `busy` the pools' utilization. A figure of its own takes the drawing's size."""
    names = list(model.stations)[:MAX_STATIONS]
    routes = {pair: labels for pair, labels in _routes(model).items() if set(pair) <= set(names)}
    places = _places(
        names, [node.station for node in model.nodes if node.flow.has_source and node.station in names], list(routes)
    )
    drawing, (xs, ys), pools = (
        _Drawing(ax, places),
        zip(*places.values(), strict=True),
        list(model.pools)[:MAX_COLUMNS],
    )
    for name in names:
        drawing.station(model, name, loads.get(name))
    for (origin, goal), labels in list(routes.items())[:MAX_ROUTES]:
        drawing.route(origin, goal, labels, (goal, origin) in routes)
    spacing = max(max(xs) / max(len(pools), 1), 1.3)
    spots = [(max(xs) / 2 + (i - (len(pools) - 1) / 2) * spacing, min(ys) - 1.15 * HEIGHT) for i in range(len(pools))]
    for name, spot in zip(pools, spots, strict=True):
        drawing.pool(model, name, spot, busy.get(name))
    xs, ys = zip(*places.values(), *spots, strict=True)
    ax.set(xlim=(min(xs) - 1.4, max(xs) + 1.4), ylim=(min(ys) - 0.8, max(ys) + 0.9), aspect="equal")
    ax.set_axis_off()
    counts = (
        ("stations", MAX_STATIONS, len(model.stations)),
        ("routes", MAX_ROUTES, len(routes)),
        ("pools", MAX_COLUMNS, len(model.pools)),
    )
    ax.set_title(
        "The model"
        + "".join(f", the first {most} of {count:,} {what}" for what, most, count in counts if count > most),
        loc="left",
        fontsize=11,
    )
    if isinstance(ax.figure, Figure) and len(ax.figure.axes) == 1:
        ax.figure.set_size_inches(max(max(xs) - min(xs) + 2.9, 5), max(ys) - min(ys) + 2.1)
    return ax
