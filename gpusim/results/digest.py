"""A Digest: findings and tables, which is how every display and export sees a run or a study."""

from dataclasses import dataclass, field
from typing import Any

from gpusim.model.model import Model
from gpusim.results.saved import provenance

Row = dict[str, Any]


def is_interval(cell: Any) -> bool:
    return isinstance(cell, dict) and "estimate" in cell


@dataclass(eq=False, repr=False)
class Digest:
    kind: str
    title: str
    findings: list[str]
    answer: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, list[Row]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    model: Model | None = None
    results: list[Any] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)  # seed, replications, backend, confidence
    provenance: dict[str, Any] = field(default_factory=provenance)
