"""The integer clock: times in ticks."""

import math
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

NEVER = 1 << 62  # a time after all others, or a limit that is never reached


@dataclass(frozen=True)
class Clock:
    digits: int  # a tick is 10 ** -digits units of time

    @property
    def per_unit(self) -> float:
        return float(f"1e{self.digits}")

    def ticks(self, time: float) -> int:
        return round(Decimal(repr(float(time))).scaleb(self.digits))

    def step(self, time: float) -> int:
        """Rounded up, so that three steps of 1/3 reach 1."""
        return math.ceil(Decimal(f"{time:.14g}").scaleb(self.digits))

    def many(self, times: np.ndarray) -> np.ndarray:
        scaled = np.asarray(times, float) * self.per_unit
        if scaled.size and scaled.max() > 2**50:  # where a double's own rounding would show
            return np.array([self.ticks(time) for time in times], np.int64)
        return np.rint(scaled).astype(np.int64)

    def time(self, ticks: np.ndarray) -> np.ndarray:
        return ticks / self.per_unit if self.digits >= 0 else ticks * float(f"1e{-self.digits}")
