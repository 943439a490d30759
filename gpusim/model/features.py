"""The features of the modeling language, and those that a model uses.

An analysis that rests on theory lists the features that it accepts. It then refuses a new one with no edit there.
"""

from collections.abc import Collection, Iterable, Iterator
from enum import Enum
from typing import Literal, get_args, get_origin

from gpusim.model.model import Model
from gpusim.model.parts.base import Spec
from gpusim.model.parts.stations import Flow, Station
from gpusim.model.parts.top_level import Keys

# These say what every model has, or only what is reported.
BASIC_KEYS = frozenset(
    {
        *("horizon", "warmup", "time_unit", "starts_at", "stations", "classes", "parameters", "fitted"),
        *("observe_every", "report_every", "wait_quantiles", "sojourn_quantiles", "follow_limit"),
        *("interarrival", "arrival_rate", "initial", "service", "servers", "wait_target", "queue_level"),
    }
)


class Feature(Enum):
    """Each with the keys that bring it. A key with a fixed set of choices belongs to one for each choice."""

    ARRIVAL_FACTORS = ("arrival_factor",)
    BATCHES = ("batch",)
    TRACES = ("trace",)
    LIMITS = ("waiting_room", "capacity", 'when_full = "lose"')
    BALKING = ("balking",)
    PATIENCE = ("patience",)
    TIMEOUTS = ("timeout",)
    RETRIALS = ("retrial",)
    ROUTING = ("routing", "if_full", "if_abandoned", "if_timed_out")
    JOINS = ("join",)
    COPIES = ("copies",)
    QUEUE_ORDERS = ('discipline = "lifo"', 'discipline = "random"', "order_by")
    PRIORITIES = ('discipline = "priority"',)
    PREEMPTION = ('discipline = "preemptive"',)
    PROCESSOR_SHARING = ('discipline = "processor_sharing"',)
    BREAKDOWNS = ("breakdowns",)
    POOLS = ("pools", "keep", "release")
    NEEDS = ("needs",)
    STATE = ("variables", "attributes", "on_arrival", "on_start")
    SPEED = ("speed",)
    CONDITIONAL_STARTS = ("start_when",)
    MEASURES = ("measures",)
    COUNTING = ('counting = "journeys"', 'counting = "finished"')
    DRAINING = ("drain",)
    STOPPING = ("stop_after",)


def choices_of(part: type[Spec], key: str) -> tuple[str, ...]:
    """Empty unless the key takes one of a fixed set."""
    annotation = part.model_fields[key].annotation
    return get_args(annotation) if get_origin(annotation) is Literal else ()


FEATURE_OF = {key: feature for feature in Feature for key in feature.value}
_FLOW_KEYS = [key for key in Flow.model_fields if key not in BASIC_KEYS]
_STATION_KEYS = [key for key in Station.model_fields if key not in BASIC_KEYS and key not in Flow.model_fields]
_TOP_KEYS = [key for key in Keys.model_fields if key not in BASIC_KEYS]


def _keys_in_use(part: Spec, keys: Iterable[str]) -> Iterator[str]:
    for key in keys:
        value = getattr(part, key)
        if value is None or value in ({}, ()) or value == type(part).model_fields[key].default:
            continue
        yield f'{key} = "{value}"' if choices_of(type(part), key) else key


def keys_in_use(model: Model) -> Iterator[str]:
    """Those that are not basic. What a class would do at a station that it cannot reach does not count."""
    for node in model.nodes:
        yield from _keys_in_use(node.flow, _FLOW_KEYS)
    for station in model.stations.values():
        yield from _keys_in_use(station, _STATION_KEYS)
    yield from _keys_in_use(model, _TOP_KEYS)


def first_key_beyond(model: Model, accepted: Collection[Feature]) -> str | None:
    """The first key that the model uses and whose feature is not accepted."""
    return next((key for key in keys_in_use(model) if FEATURE_OF.get(key) not in accepted), None)
