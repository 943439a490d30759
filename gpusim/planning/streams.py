"""The random streams of a Plan: one for each station, class and purpose."""

import hashlib
import json
from collections.abc import Callable

import numpy as np

from gpusim.errors import InputError
from gpusim.model.shapes import Law
from gpusim.planning.layout import RECORDS, K, records
from gpusim.planning.tables import Table

UNIT = 1 << 30  # factors and unit exponentials are drawn in these units
STRATUM_BITS = 4
Name = tuple[str, str, str]


class Streams:
    def __init__(self, tables: dict[str, Table]) -> None:
        self.tables = {key: i for i, key in enumerate(tables)}
        self.rows: list[dict[str, int | float]] = []
        self.names: dict[Name, int] = {}
        self.parts = [np.zeros(0, RECORDS["Part"])]
        self.part_count = 0

    def _add(self, name: Name, **fields: int | float) -> int:
        self.names[name] = len(self.rows)
        self.rows.append(fields)
        return self.names[name]

    def uniform(self, name: Name) -> int:
        return self._add(name, kind=K.UNIFORM)

    def add(self, name: Name, law: Law, per_unit: float, to_integers: Callable[[np.ndarray], np.ndarray]) -> int:
        """A stream of `law` in units of 1 / `per_unit`, which `to_integers` converts atoms into."""
        if name in self.names:
            return self.names[name]
        values, components = to_integers(law.values), law.components
        if law.is_constant:
            return self._add(name, kind=K.CONSTANT, value=int(values[0]))
        tables = [self.tables[c.shape.key] for c in components]
        if len(components) == 1 and not len(values):
            return self._add(name, kind=K.TABLE, first=tables[0], scale=components[0].scale * per_unit)
        chances = np.concatenate([law.probabilities, [c.probability for c in components]])
        edges = np.rint(np.concatenate([[0], np.cumsum(chances)]) / chances.sum() * 2**32).astype(np.uint64)
        parts = np.zeros(len(chances), RECORDS["Part"])
        parts["value"][: len(values)] = values
        parts["table"] = [-1] * len(values) + tables
        parts["scale"][len(values) :] = [c.scale * per_unit for c in components]
        parts["from"] = edges[:-1].astype(np.uint32)
        parts["stretch"] = np.uint64(2**64 - 1) // np.maximum(np.diff(edges), 1)
        if (rare := chances[np.diff(edges) == 0]).sum() > 2.0**-28:
            raise InputError(f"stations.{name[0]}: {name[2]} has outcomes as rare as {rare.max():.1g}; merge them")
        self.parts.append(parts[np.diff(edges) > 0])
        first, self.part_count = self.part_count, self.part_count + len(self.parts[-1])
        count = len(self.parts[-1])
        return self._add(name, kind=K.PARTS, first=first, parts=count, few_atoms=count <= 6 and not components)

    def integers(self, name: Name, law: Law) -> int:
        return self.add(name, law, 1, lambda values: values.astype(np.int64))

    def units(self, name: Name, law: Law) -> int:
        return self.add(name, law, UNIT, lambda values: np.rint(values * UNIT).astype(np.int64))

    def stratify(self) -> None:
        """Shares the stratum's bits among the arrival factors, or else the first gaps and services."""
        random = [name for name in sorted(self.names) if self.rows[self.names[name]]["kind"] != K.CONSTANT]
        chosen = [n for n in random if n[2] == "factor"] or [n for n in random if n[2] in ("gap", "service")]
        shift = 0
        for i, name in enumerate(chosen := chosen[:STRATUM_BITS]):
            bits = (STRATUM_BITS + i) // len(chosen)
            self.rows[self.names[name]] |= {"stratum_shift": shift, "stratum_bits": bits}
            shift += bits

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """The Stream and Part records. An id comes from the name alone, so variants of a model share it."""
        taken: set[int] = set()
        for name in sorted(self.names):
            number = int.from_bytes(hashlib.sha256(json.dumps(name).encode()).digest()[:4], "little")
            while number in taken:
                number = (number + 1) % 2**32
            taken.add(number)
            self.rows[self.names[name]]["id"] = number
        # concatenate would otherwise be free to repack the fields
        return records("Stream", self.rows), np.concatenate(self.parts, dtype=RECORDS["Part"])
