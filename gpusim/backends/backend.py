"""What every backend offers, and the limits of memory they share."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from gpusim.backends.machine import host_memory
from gpusim.errors import BackendError, InputError
from gpusim.planning.plan import Plan
from gpusim.tally.tally import Tally

MAX_HISTOGRAM_BYTES = 2**30
MAX_CUSTOMERS = 2**25
OUT_OF_RANGE = (
    "a replication ran past the end of the clock (4.6e18 ticks) or of a random stream (1.7e10 draws) while its "
    "customers were followed; shorten the horizon, lighten the load or the tails, or set drain = true"
)


class Cancelled(Exception):
    """The caller no longer wants the range that was running."""


class Backend(ABC):
    name: str
    description: str
    most_threads: int = 1024  # that can usefully call `run` at once

    def __init__(self) -> None:
        self.cancel = threading.Event()

    def prepare(self, plans: Sequence[Plan]) -> None:  # noqa: B027 (only some backends compile)
        """Compiles what these plans need, or raises BackendError."""

    @abstractmethod
    def run_many(self, plans: Sequence[Plan], replications: range) -> list[Tally]:
        """The same replications of several plans. May be called from several threads."""

    @abstractmethod
    def philox(self, rows: np.ndarray) -> np.ndarray:
        """This backend's Philox on rows of four counter words and two key words."""

    def least(self, plans: Sequence[Plan]) -> int:
        """The fewest replications in a call that keep the hardware busy."""
        return 4 if plans[0].visits < 1e6 else 1

    def ways_to_launch(self) -> Iterator[None]:
        """For `doctor`: sets the backend to each in turn, such as with short launches that pause replications."""
        yield

    def run(self, plan: Plan, replications: range) -> Tally:
        return self.run_many([plan], replications)[0]

    def check_cancelled(self) -> None:
        if self.cancel.is_set():
            raise Cancelled


def explosion(plan: Plan) -> InputError:
    return InputError(
        f"a replication explodes: one station had over {plan.header['most_visits']:,} visits, where about "
        f"{plan.visits:,.0f} were expected in all. "
        "Customers come back or multiply faster than they are served; lighten "
        "the load, cap the retries, or shorten the horizon"
    )


class OutOfMemory(InputError):
    pass


class FullDevice(BackendError, InputError):
    """A GPU has no memory to spare. `auto` passes it over, and a caller may catch it as either kind."""


def check_histograms(plan: Plan, widths: Sequence[int]) -> None:
    shapes = plan.legend.histograms.values()
    size = 8 * sum(groups * rows * width for (groups, rows), width in zip(shapes, widths, strict=True))
    if size > (limit := min(MAX_HISTOGRAM_BYTES, host_memory() // 8)):
        raise OutOfMemory(
            f"the histogram of {plan.legend.points:,} time points by {max(widths):,} states needs "
            f"{size / 2**30:,.1f} GiB "
            f"of memory, and the limit is {limit / 2**30:.1f}; raise observe_every, shorten the horizon, or limit "
            "the queue with capacity"
        )


def check_storage(customers: int, size: int, available: int) -> None:
    """`size` is the bytes that one replication with room for `customers` takes."""
    if customers > MAX_CUSTOMERS or size > available:
        raise OutOfMemory(
            f"out of memory: one replication needs room for {customers:,} customers at once ({size / 2**30:.1f} "
            f"GiB; the limits are {MAX_CUSTOMERS:,} and {available / 2**30:.1f} GiB); shorten the horizon, limit "
            "the queues with capacity, or check the offered loads with `gpusim check`"
        )
