"""The outcome of any analysis that is more than one run."""

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from gpusim.errors import InputError, suggest
from gpusim.model.model import Model
from gpusim.results.result import Result, frame
from gpusim.results.saved import Shown, provenance, strict_json

if TYPE_CHECKING:
    from pandas import DataFrame

Row = dict[str, Any]


def is_interval(cell: Any) -> bool:
    return isinstance(cell, dict) and "estimate" in cell


def flattened(row: Row) -> Row:
    """A cell with an interval becomes three columns: NAME, NAME_low and NAME_high."""
    flat: Row = {}
    for name, cell in row.items():
        if is_interval(cell):
            prefix = "" if name == "estimate" else f"{name}_"
            flat |= {name: cell["estimate"], f"{prefix}low": cell["low"], f"{prefix}high": cell["high"]}
        else:
            flat[name] = cell
    return flat


@dataclass(eq=False, repr=False)
class Study(Shown):
    """`findings` say the answer in words, `answer` in figures, and `tables` hold the details.

    `results` are the runs behind it, where it keeps them.
    """

    kind: str
    title: str
    findings: list[str]
    answer: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, list[Row]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    model: Model | None = None
    results: list[Result] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)  # seed, replications, backend, confidence
    provenance: dict[str, Any] = field(default_factory=provenance)

    def __post_init__(self) -> None:
        self.answer, self.tables, self.settings = map(strict_json, (self.answer, self.tables, self.settings))
        if self.results:
            first = self.results[0]
            ran = {"replications": first.replications, "seed": first.seed, "backend": first.backend}
            self.settings = ran | {"confidence": first.confidence} | self.settings

    def __repr__(self) -> str:
        return f"<gpusim.Study: {self.title}>"

    def table(self, name: str | None = None) -> "DataFrame":
        """One of `tables` as a data frame; the first by default."""
        name = next(iter(self.tables), "") if name is None else name
        if name not in self.tables:
            raise InputError(f"no table {name!r}; {suggest(name, self.tables)}")
        return frame([flattened(row) for row in self.tables[name]])

    def summary(self) -> dict[str, Any]:
        """The dict that `--json` prints."""
        words = {"kind": self.kind, "title": self.title, "findings": self.findings, "warnings": self.warnings}
        return words | self.settings | {"answer": self.answer, "tables": self.tables}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes an HDF5 file that `gpusim.load_result` reads."""
        from gpusim.results.hdf5 import save

        save(self, path)


def as_saved(source: Result | Study | str | os.PathLike[str]) -> Result | Study:
    from gpusim.results.hdf5 import load_result

    return source if isinstance(source, Result | Study) else load_result(source)
