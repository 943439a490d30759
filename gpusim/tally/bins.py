"""The bins of the histograms behind quantiles. kernels/tally/bins.h fills the same ones.

Bin 0 holds exactly 0. Then come 128 bins of the finest width, and 128 bins to each octave above them. A bin includes
its upper edge.
"""

import math

import numpy as np

RESOLUTION = 1 / 128  # a bin's width over its lower edge, at most
FINEST_TICKS, FINEST_VALUE = 512, 2.0**-23  # for times, and for measures
BINS = {"per_octave": 128, "finest_ticks": FINEST_TICKS, "finest_value": FINEST_VALUE}  # as a file names them


def bin_edges(bins: int, finest: float) -> np.ndarray:
    """The upper edge of each bin."""
    index = np.arange(bins)
    octave = np.maximum((index - 1) // 128 - 1, 0)
    return (index - 128 * octave) * finest * 2.0**octave


def _bin(steps: int) -> int:
    """Of a value that is this many of the finest width, rounded up."""
    shift = max((steps - 1).bit_length() - 8, 0)
    return 1 + 128 * shift + ((steps - 1) >> shift) if steps else 0


def time_bin(ticks: int) -> int:
    return _bin(-(-ticks // FINEST_TICKS))


def value_bin(value: float) -> int:
    return _bin(math.ceil(abs(value) / FINEST_VALUE))
