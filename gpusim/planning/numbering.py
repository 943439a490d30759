"""The numbers by which a Plan knows a model's stations, classes and nodes. Each copy of a station has its own."""

from typing import NamedTuple

from gpusim.model.model import Model
from gpusim.model.network import DEFAULT_CLASS, Node
from gpusim.planning.streams import Name


class Placed(NamedTuple):
    """A node at one copy of its station."""

    node: Node
    row: int
    copy: int

    def stream(self, purpose: str) -> Name:
        return Name(self.node.station, self.node.kind, purpose, self.copy)


class Numbering:
    def __init__(self, model: Model) -> None:
        self.model, self.pools = model, list(model.pools)
        self.tallied_classes = list(dict.fromkeys(node.kind for node in model.nodes))
        self.classes = list(dict.fromkeys([*self.tallied_classes, DEFAULT_CLASS, *model.classes]))
        self.priorities = sorted({node.priority for node in model.nodes})
        self.rows: dict[str, list[int]] = {name: [] for name in model.stations}
        for row, node in enumerate(model.nodes):
            self.rows[node.station].append(row)
        self.copies: dict[str, range] = {}
        self.nodes: list[Placed] = []
        count = 0
        for name, station in model.stations.items():
            self.copies[name], count = range(count, count + station.copies), count + station.copies
            self.nodes += [
                Placed(model.nodes[row], row, copy) for copy in range(station.copies) for row in self.rows[name]
            ]
        self.station_count = count
        self.node_at = {(self.station_of(placed), placed.node.kind): i for i, placed in enumerate(self.nodes)}

    def station_of(self, placed: Placed) -> int:
        return self.copies[placed.node.station][placed.copy]

    def node_table(self) -> list[int]:
        return [self.node_at.get((s, kind), -1) for s in range(self.station_count) for kind in self.tallied_classes]
