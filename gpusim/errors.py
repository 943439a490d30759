"""The errors that gpusim raises on purpose. The command line prints them without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


class GpusimError(Exception):
    """Something the user can mend; the message says how."""


class InputError(GpusimError, ValueError):
    """A model, a file or an option is wrong."""


class RunError(InputError):
    """A model went wrong as it ran. `log` holds the visits so far, if they were being logged."""

    def __init__(self, problem: str, replication: int, seed: int) -> None:
        super().__init__(problem, replication, seed)
        self.problem, self.replication, self.seed = problem, replication, seed
        self.log: Any = None
        self.sampling = "independent"

    def __str__(self) -> str:
        flags = f"--seed {self.seed} --replication {self.replication}"
        flags += f" --sampling {self.sampling}" * (self.sampling != "independent")
        return f"{self.problem}\n`gpusim replay MODEL {flags}` shows what led to it."


class BackendError(GpusimError, RuntimeError):
    """A backend or a cluster cannot do what was asked."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest right one, or else the valid ones."""
    choices = list(choices)
    if near := get_close_matches(str(word).lower(), choices, 1) or get_close_matches(str(word), choices, 1):
        return f"did you mean {near[0]!r}?"
    if not choices:
        return "there are none to choose from"
    return "choose from " + ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")


def require_choice(field: str, value: object, choices: Iterable[str]) -> None:
    choices = list(choices)
    if value not in choices:
        raise InputError(f"{field}: {value!r} is not known; {suggest(value, choices)}")


def require_share(field: str, value: float) -> None:
    if not 0 < value < 1:
        raise InputError(f"{field}: {value!r} must lie between 0 and 1, such as 0.95")


def whole_number(field: str, value: object, low: int, high: int) -> int:
    """`value` as an int. A float such as 1e6 is accepted if it is whole."""
    try:
        number = int(value)  # type: ignore[call-overload]
    except (TypeError, ValueError, OverflowError):
        number = None
    if number is None or isinstance(value, bool) or number != value or not low <= number <= high:
        raise InputError(f"{field}: {value!r} must be a whole number from {low:,} to {high:,}")
    return number
