"""Many priority queues at once."""

import numpy as np

from gpusim.tally.clock import NEVER

RADIX = 16
LAST = np.iinfo(np.int64).max


def _first(keys: np.ndarray, ties: np.ndarray) -> np.ndarray:
    return np.where(keys == keys.min(axis=1, keepdims=True), ties, LAST).argmin(axis=1)


class MinTable:
    """For each row, slots with a (key, tie), and which is least: a tree of radix 16. Empty slots hold `fill`."""

    def __init__(self, rows: int, slots: int, fill: int = NEVER) -> None:
        self.levels = []
        span = 1
        while True:
            blocks = -(-slots // RADIX)
            shape = (rows, blocks, RADIX)
            keys = np.full(shape, NEVER)
            keys.reshape(rows, -1)[:, :slots] = fill
            owners = np.broadcast_to(np.arange(blocks * RADIX).reshape(shape[1:]) * span, shape)
            self.levels.append((keys, np.zeros(shape, np.int64), owners if span == 1 else owners.copy()))
            if blocks == 1:
                break
            slots, span = blocks, span * RADIX

    def set(self, rows: np.ndarray, slots: np.ndarray, key: np.ndarray | int, tie: np.ndarray | int = 0) -> None:
        """No row may appear twice."""
        owner = None
        for depth, (keys, ties, owners) in enumerate(self.levels):
            slots, place = np.divmod(slots, RADIX)
            keys[rows, slots, place], ties[rows, slots, place] = key, tie
            if owner is not None:
                owners[rows, slots, place] = owner
            if depth + 1 < len(self.levels):
                best = rows, slots, _first(keys[rows, slots], ties[rows, slots])
                key, tie, owner = keys[best], ties[best], owners[best]

    def clear(self, rows: np.ndarray, slots: np.ndarray) -> None:
        self.set(rows, slots, NEVER)

    def key(self, rows: np.ndarray, slots: np.ndarray) -> np.ndarray:
        return self.levels[0][0][rows, slots // RADIX, slots % RADIX]

    def top(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The least key of each row, its tie and its slot."""
        keys, ties, owners = self.levels[-1]
        best = rows, 0, _first(keys[rows, 0], ties[rows, 0])
        return keys[best], ties[best], owners[best]
