"""The errors that gpusim raises on purpose. The command line prints them without a traceback."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher
from typing import Any

ALIKE = 0.8  # the share of their letters that a misspelled word has in common with the right one
MAX_HINTS = 3
MAX_LISTED = 40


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


def _words_in(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _likeness(typed: str, choice: str) -> float:
    """ALIKE or more if `typed` may be a slip for `choice`.

    Words that both have prove nothing, so only the rest is compared: arrival_time is no slip for arrival_rate.
    """
    typed_words = _words_in(typed)
    choice_words = _words_in(choice)
    one = "".join(word for word in typed_words if word not in choice_words)
    other = "".join(word for word in choice_words if word not in typed_words)
    if one == other:
        return 1.0
    if not one or not other:  # words are left out, or added
        return ALIKE if set(typed_words) & set(choice_words) else 0.0
    is_shortened = len(one) >= 3 and other.startswith(one)
    is_shuffled = sorted(one) == sorted(other)
    has_one_wrong_letter = len(one) == len(other) >= 4 and sum(map(str.__ne__, one, other)) == 1
    ratio = SequenceMatcher(None, one, other).ratio()
    return max(ratio, ALIKE) if is_shortened or is_shuffled or has_one_wrong_letter else ratio


def near_names(word: object, choices: Iterable[str]) -> list[str]:
    """The choices that `word` is most likely a slip for, if there are any."""
    likeness = {choice: _likeness(str(word)[:200], str(choice)[:200]) for choice in choices}
    best = max([ALIKE, *likeness.values()])
    return [choice for choice, own in likeness.items() if own == best]


def suggest(word: object, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the right one if this is a slip for it, or else the valid ones."""
    choices = list(choices)
    near = near_names(word, choices)
    if 0 < len(near) <= MAX_HINTS:
        return f"did you mean {' or '.join(map(repr, near))}?"
    if not choices:
        return "there are none to choose from"
    listed = ", ".join(map(str, choices[:MAX_LISTED]))
    return f"choose from {listed}, ..." if len(choices) > MAX_LISTED else f"choose from {listed}"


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
