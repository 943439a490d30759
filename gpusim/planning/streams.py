"""The random streams of a Plan: one for each station, class and purpose."""

import hashlib
import json
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpusim.errors import InputError
from gpusim.model.parts.quantile_functions import Law
from gpusim.planning import records
from gpusim.planning.codes import StreamKind
from gpusim.planning.fields import PlanRecord, array_of
from gpusim.tally.tables import Table

UNIT = 1 << 30  # factors and unit exponentials are drawn in these units
STRATUM_BITS = 4


class Name(NamedTuple):
    station: str
    kind: str
    purpose: str
    copy: int = 0

    def then(self, key: str) -> "Name":
        return self._replace(purpose=f"{self.purpose}.{key}")

    @property
    def number(self) -> int:
        """It comes from the name alone, so variants of a model share it. The first copy's is the station's own."""
        text = json.dumps(self if self.copy else self[:3])
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4], "little")


class Streams:
    def __init__(self, tables: dict[str, Table]) -> None:
        self.tables = {key: i for i, key in enumerate(tables)}
        self.rows: list[records.Stream] = []
        self.names: dict[Name, int] = {}
        self.parts: dict[type[PlanRecord], list[np.ndarray]] = {
            record: [np.zeros(0, record.dtype)] for record in (records.Part, records.RealPart)
        }
        self.counts = dict.fromkeys(self.parts, 0)
        self.reals: dict[int, tuple[int, int]] = {}

    def _add(self, name: Name, **fields: Any) -> int:
        self.names[name] = len(self.rows)
        self.rows.append(records.Stream(**fields))
        return self.names[name]

    def _stream(self, name: Name) -> records.Stream:
        return self.rows[self.names[name]]

    def uniform(self, name: Name) -> int:
        return self._add(name, kind=StreamKind.UNIFORM)

    def add(self, name: Name, law: Law, per_unit: float, to_integers: Callable[[np.ndarray], np.ndarray]) -> int:
        """A stream of `law` in units of 1 / `per_unit`, which `to_integers` converts atoms into."""
        if name in self.names:
            return self.names[name]
        values, components = to_integers(law.values), law.components
        if law.is_constant:
            return self._add(name, kind=StreamKind.CONSTANT, value=int(values[0]))
        if len(components) == 1 and not len(values) and not components[0].shift:
            table = self.tables[components[0].shape.key]
            return self._add(name, kind=StreamKind.TABLE, first=table, scale=components[0].scale * per_unit)
        parts = self._parts(records.Part, name, law)
        parts["value"] = np.concatenate([values, to_integers(np.array([c.shift for c in components]))])
        parts["scale"][len(values) :] = [c.scale * per_unit for c in components]
        first, count = self._keep(records.Part, parts)
        return self._add(name, kind=StreamKind.PARTS, first=first, parts=count, few_atoms=count <= 6 and not components)

    def _parts(self, record: type[PlanRecord], name: Name, law: Law) -> np.ndarray:
        """Each atom and then each component, with the uniforms that it owns. One that owns none has no stretch."""
        chances = np.concatenate([law.probabilities, [c.probability for c in law.components]])
        edges = np.rint(np.concatenate([[0], np.cumsum(chances)]) / chances.sum() * 2**32).astype(np.uint64)
        if (rare := chances[np.diff(edges) == 0]).sum() > 2.0**-28:
            place = f"stations.{name.station}: " if name.station else ""
            raise InputError(f"{place}{name.purpose} has outcomes as rare as {rare.max():.1g}; merge them")
        parts = np.zeros(len(chances), record.dtype)
        parts["table"] = [-1] * len(law.values) + [self.tables[c.shape.key] for c in law.components]
        parts["first_uniform"] = edges[:-1].astype(np.uint32)
        parts["stretch"] = np.uint64(2**64 - 1) // np.maximum(np.diff(edges), 1) * (np.diff(edges) > 0)
        return parts

    def _keep(self, record: type[PlanRecord], parts: np.ndarray) -> tuple[int, int]:
        self.parts[record].append(kept := parts[parts["stretch"] > 0])
        self.counts[record] += len(kept)
        return self.counts[record] - len(kept), len(kept)

    def real_parts(self, name: Name, law: Law) -> tuple[int, int]:
        """The first and the number of the parts of an assigned draw. It never reaches the top of a bounded range."""
        if id(law) not in self.reals:
            parts, atoms = self._parts(records.RealPart, name, law), len(law.values)
            parts["value"] = [*law.values, *(c.shift for c in law.components)]
            parts["scale"][atoms:] = [c.scale for c in law.components]
            parts["least"][atoms:] = [c.support[0] for c in law.components]
            parts["most"][atoms:] = [math.nextafter(c.support[1], -math.inf) for c in law.components]
            self.reals[id(law)] = self._keep(records.RealPart, parts)
        return self.reals[id(law)]

    def integers(self, name: Name, law: Law) -> int:
        return self.add(name, law, 1, lambda values: values.astype(np.int64))

    def units(self, name: Name, law: Law) -> int:
        return self.add(name, law, UNIT, lambda values: np.rint(values * UNIT).astype(np.int64))

    def stratify(self) -> None:
        """Shares the stratum's bits among the draws made once a replication, or else the first gaps and services."""
        random = [name for name in sorted(self.names) if self._stream(name).kind != StreamKind.CONSTANT]
        chosen = [name for name in random if name.purpose == "factor" or name.purpose.startswith("variables.")]
        chosen = chosen or [name for name in random if name.purpose in ("gap", "service")]
        chosen = chosen or [name for name in random if name.purpose.startswith("attributes.")]
        shift = 0
        for i, name in enumerate(chosen := chosen[:STRATUM_BITS]):
            bits = (STRATUM_BITS + i) // len(chosen)
            self._stream(name).stratum_shift = shift
            self._stream(name).stratum_bits = bits
            shift += bits

    def arrays(self) -> dict[str, np.ndarray]:
        taken: set[int] = set()
        for name in sorted(self.names):
            number = name.number
            while number in taken:
                number = (number + 1) % 2**32
            taken.add(number)
            self._stream(name).id = number
        # concatenate would otherwise be free to repack the fields
        parts = {record.__name__: np.concatenate(pieces, dtype=record.dtype) for record, pieces in self.parts.items()}
        return {"Stream": array_of(records.Stream, self.rows), **parts}
