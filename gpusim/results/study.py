"""The outcome of any analysis that is more than one run."""

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from gpusim.errors import InputError, suggest
from gpusim.results.digest import Digest, Row, is_interval
from gpusim.results.result import Result, frame, record_of
from gpusim.results.saved import strict_json

if TYPE_CHECKING:
    from pandas import DataFrame


def _encodable(cell: Any) -> Any:
    """pandas refuses text that is not valid Unicode, as the name of a file may be."""
    return cell.encode(errors="replace").decode() if isinstance(cell, str) else cell


def flattened(row: Row) -> Row:
    """A cell with an interval becomes three columns: NAME, NAME_low and NAME_high."""
    flat: Row = {}
    for name, cell in row.items():
        if is_interval(cell):
            prefix = "" if name == "estimate" else f"{name}_"
            flat |= {name: cell["estimate"], f"{prefix}low": cell["low"], f"{prefix}high": cell["high"]}
        else:
            flat[name] = cell
    return {_encodable(name): _encodable(cell) for name, cell in flat.items()}


@dataclass(eq=False, repr=False)
class Study(Digest):
    """`findings` say the answer in words, `answer` in figures, and `tables` hold the details.

    `results` are the runs behind it, where it keeps them.
    """

    results: list[Result] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.answer, self.tables, self.settings = map(strict_json, (self.answer, self.tables, self.settings))
        if self.results:
            first = self.results[0]
            ran = {"replications": first.replications, "seed": first.seed, "backend": first.backend}
            self.settings = ran | {"confidence": first.confidence} | self.settings

    def __repr__(self) -> str:
        return f"<gpusim.Study: {self.title}>"

    def __str__(self) -> str:
        from gpusim.results.display.text import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from gpusim.results.display.html import as_fragment

        return as_fragment(self)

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
        from gpusim.results.storage.writing import save_study

        save_study(self, list(map(record_of, self.results)), path)
