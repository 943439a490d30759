"""A Diagnostic is one warning. docs/warnings.md explains every code."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum, auto

MAX_LISTED = 3  # names in one sentence


class Code(StrEnum):
    """Programs read these names, so they stay. Warnings about a model are given in this order."""

    OVERLOAD = auto()

    # Customers who never finish
    DEADLOCK = auto()
    STRANDED = auto()
    STARVED = auto()
    UNFINISHED = auto()
    IMPOSSIBLE_NEEDS = auto()

    # Keys that do not do what they seem to
    NO_EFFECT = auto()
    UNREACHABLE = auto()
    DOUBTFUL_READING = auto()
    ALWAYS_ZERO = auto()
    JOIN_NOT_MET = auto()
    FRACTION_CUT = auto()
    TRUNCATED_NORMAL = auto()
    ORDER_WITHIN_CLASS = auto()
    ONE_SIDED_MATCH = auto()
    HELD_RESUMPTION = auto()
    MISLEADING_METRIC = auto()

    # Who is counted
    LATE_RECORDS = auto()
    LATE_VISITS = auto()
    CUT_SHORT = auto()
    UNDEFINED_MEASURE = auto()
    UNEVEN_DAYS = auto()

    # Intervals that may not hold
    FEW_REPLICATIONS = auto()
    FEW_EVENTS = auto()
    HEAVY_TAIL = auto()
    SHORT_WARMUP = auto()

    # The job
    PRECISION_NOT_REACHED = auto()
    PARTIAL_RUN = auto()
    MIXED_BUILDS = auto()
    OUTDATED_RESULT = auto()
    PILOT_FAILED = auto()


@dataclass(frozen=True)
class Diagnostic:
    """`path` is the model key or the metric concerned, or empty for the whole run. The rest are whole sentences."""

    code: Code
    path: str
    cause: str
    remedy: str

    @property
    def text(self) -> str:
        return f"{self.cause} {self.remedy}"

    def as_dict(self) -> dict[str, str]:
        return {"code": self.code.value, "path": self.path, "cause": self.cause, "remedy": self.remedy}


def no_effect(path: str, because: str, remedy: str) -> Diagnostic:
    return Diagnostic(Code.NO_EFFECT, path, f"{path} has no effect, since {because}.", remedy)


def in_words(names: Iterable[str], conjunction: str = "and") -> str:
    """Such as "a, b and c"."""
    listed = sorted(names)
    if len(listed) > MAX_LISTED + 1:
        listed = [*listed[:MAX_LISTED], f"{len(listed) - MAX_LISTED} more"]
    *others, last = listed
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def texts_of(diagnostics: Iterable[Diagnostic]) -> list[str]:
    return [diagnostic.text for diagnostic in diagnostics]
