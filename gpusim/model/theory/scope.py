"""The features that the proofs in this folder allow for. Of a model with any other, they prove nothing."""

from gpusim.model.features import Feature, first_key_beyond
from gpusim.model.model import Model
from gpusim.model.theory.memo import once_per_model

ACCEPTED = frozenset(
    {
        *(Feature.ARRIVAL_FACTORS, Feature.BATCHES, Feature.TRACES),
        *(Feature.LIMITS, Feature.BALKING, Feature.PATIENCE, Feature.TIMEOUTS, Feature.RETRIALS),
        *(Feature.ROUTING, Feature.JOINS, Feature.COPIES),
        *(Feature.QUEUE_ORDERS, Feature.PRIORITIES, Feature.PREEMPTION, Feature.PROCESSOR_SHARING),
        *(Feature.BREAKDOWNS, Feature.POOLS, Feature.NEEDS),
        *(Feature.STATE, Feature.SPEED, Feature.CONDITIONAL_STARTS),
        *(Feature.MEASURES, Feature.COUNTING, Feature.DRAINING, Feature.STOPPING),
    }
)


@once_per_model
def is_within_theory(model: Model) -> bool:
    return first_key_beyond(model, ACCEPTED) is None
