"""Recorded arrivals that the horizon leaves out."""

import math
from collections.abc import Iterator

import numpy as np

from gpusim.model.model import Model
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic


def late_records(model: Model) -> Iterator[Diagnostic]:
    for trace in model.traces:
        late = int((np.array(trace.arrivals) > model.horizon).sum())
        if late:
            yield Diagnostic(
                Code.LATE_RECORDS,
                "horizon",
                f"{late:,} of {len(trace.arrivals):,} recorded arrivals come after the horizon and are not counted.",
                f"A horizon of {math.ceil(max(trace.arrivals)):g} takes them all.",
            )
