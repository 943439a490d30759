"""The options that say how to read a file."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from gpusim.errors import InputError, require_choice, whole_number

NUMERIC_DATES = ("unix", "unix-ms", "serial", "none")


@dataclass(frozen=True, kw_only=True)
class Format:
    """What settles a file that could be read in more than one way. All of it is detected by default."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | int | None = None  # or a file in a zip archive; "all" takes each as a day
    skip: int = 0  # rows to pass over at the top
    dates: str | None = None  # what numbers for dates count from: one of NUMERIC_DATES
    where: str | Mapping[str, Any] | None = None  # the rows to keep: a formula, or a value for each of some columns
    skip_empty: bool = False  # whether to pass over rows that lack a value

    def __post_init__(self) -> None:
        whole_number("skip", self.skip, 0, 10**6)
        for name, choices in (("decimal", (".", ",")), ("date_order", ("dmy", "mdy", "ymd")), ("dates", NUMERIC_DATES)):
            if getattr(self, name) is not None:
                require_choice(name, getattr(self, name), choices)
        for name in ("encoding", "delimiter"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{name}: must be text, not {getattr(self, name)!r}")
        if not isinstance(self.where, str | Mapping | None):
            raise InputError(f"where: must be a formula, such as \"kind == 'sales'\", not {self.where!r}")
        if not isinstance(self.skip_empty, bool):
            raise InputError(f"skip_empty: must be true or false, not {self.skip_empty!r}")

    @classmethod
    def among(cls, keys: Mapping[str, Any]) -> "Format":
        return cls(**{key: keys[key] for key in FORMAT_KEYS if key in keys})


FORMAT_KEYS = tuple(field.name for field in fields(Format))
