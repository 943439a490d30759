"""The offered loads that go with a result."""

import math

from gpusim.results.record import Record
from gpusim.tally.headers import K


def offered_loads(record: Record) -> dict[str, float | None]:
    """The model's own, and where formulas or rules hide one, the busy share scaled up to all who came."""
    loads = record.model.offered_loads()
    for name in (name for name, load in loads.items() if load is None and record.model.hides_its_pace):
        shares = [record.metrics.catalog.scopes["stations", name].get(key) for key in ("utilization", "down_share")]
        arrivals, served = (
            record.metrics.total_at(K.ARRIVALS, name),
            record.metrics.total_at(K.COMPLETED, name) + record.metrics.total_at(K.TIMED_OUT, name),
        )
        if shares[0] and served:
            load = sum(float(record.metrics.of(share).value) for share in shares if share) * arrivals / served
            loads[name] = load if math.isfinite(load) else None
    return loads
