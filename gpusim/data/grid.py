"""What every kind of file becomes: rows of text cells."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpusim.errors import InputError

MAX_ROWS = 20_000_000
SAMPLE = 400  # lines that the layout is judged from


@dataclass
class Grid:
    rows: list[Sequence[str]]
    numbers: Sequence[int]  # of each row, as an editor or a spreadsheet shows it
    delimiter: str = ""
    # Where the format settles them:
    header: list[str] | None = None
    unit: str | None = None


def check_rows(count: int, name: object) -> None:
    if count > MAX_ROWS:
        raise InputError(f"{name} has {count:,} rows, and the limit is {MAX_ROWS:,}; split it")
