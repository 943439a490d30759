"""The ways in which a visit can end, and what each is called in the Tally, the metrics, the log and in words."""

from typing import NamedTuple

from gpusim.tally.slots import Outcome, Total


class Loss(NamedTuple):
    """A way of leaving a station unserved."""

    outcome: int
    slot: int  # the Total that counts it
    name: str  # in logs
    metric: str  # its share of the arrivals
    verb: str  # as in "3% are lost"
    who: str  # as in "the share who give up waiting"


LOSSES = (
    Loss(Outcome.WAS_LOST, Total.LOST, "lost", "p_loss", "are lost", "find it full and are turned away"),
    Loss(Outcome.HAS_BALKED, Total.BALKED, "balked", "p_balk", "balk", "see the queue and do not join"),
    Loss(Outcome.HAS_ABANDONED, Total.ABANDONED, "abandoned", "p_abandon", "abandon", "give up waiting"),
    Loss(Outcome.HAS_TIMED_OUT, Total.TIMED_OUT, "timed_out", "p_timeout", "time out", "run out of time"),
)
LOSS_METRICS = tuple(loss.metric for loss in LOSSES)

# By each outcome but WAS_SERVED, the Total that counts it.
SLOT_OF = {loss.outcome: loss.slot for loss in LOSSES} | {Outcome.NEVER_FINISHED: Total.UNFINISHED}

_NAMES = {Outcome.WAS_SERVED: "served", Outcome.NEVER_FINISHED: "unfinished"}
_NAMES |= {loss.outcome: loss.name for loss in LOSSES}
OUTCOME_NAMES = tuple(_NAMES[outcome] for outcome in range(Outcome.count()))
