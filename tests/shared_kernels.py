"""A few kernels for most tests, in place of one for each model's structure.

The event kernel has the features of `random_models`, and reads the structure from tables, as a large model's kernel
does. A model that does not fit it gets a kernel of its own, built with -O1, which takes half the time.
Tests marked `own_kernel` get what a user would, or with `quick=True` that source built with -O1.
"""

from copy import copy
from dataclasses import replace
from functools import cache

from random_models import blocking_model, network_model

from gpusim.backends.compiled.event_variant import event_variant
from gpusim.backends.compiled.native import NativeBackend
from gpusim.backends.compiled.shape import Shape, shape_of
from gpusim.backends.compiled.variants import FIFO_DRAWS, NETWORK_SHAPES, STORED, Shortcut, _shortcut
from gpusim.backends.pilot import plan_for
from gpusim.planning.features import SHORTCUT_FEATURES

ROOM = {"STATIONS": 8, "SITES": 8, "NODES": 24, "CLASSES": 4, "SOURCES": 12, "STREAMS": 96}

one_offs, usual_load = set(), NativeBackend.load


@cache
def general_shape():
    shapes = [shape_of(plan_for(network_model(seed), seed, sampling="antithetic")) for seed in range(100, 140)]
    shapes.append(shape_of(plan_for(blocking_model(0), 0)))
    sizes = {name: max(ROOM.get(name, 1), *(dict(s.sizes)[name] for s in shapes)) for name, _ in shapes[0].sizes}
    return Shape(frozenset().union(*(shape.features for shape in shapes)), tuple(sizes.items()), (), ())


def shared_variant(shapes, on_host):
    general = general_shape()
    room = dict(general.sizes)
    features = general.features.union(*(shape.features for shape in shapes))
    is_larger = any(size > room[name] for shape in shapes for name, size in shape.sizes if name != "TIMERS")
    if is_larger or features - general.features - {"LOG"}:
        one_offs.add(own := event_variant(shapes, on_host))
        return own
    return event_variant(frozenset({Shape(features, general.sizes, (), ())}), on_host)


def shared_shortcut(plans, on_host):
    """The plainest keep their own, since the tests run them the most."""
    own = _shortcut(plans, on_host)
    if own is None or not own.features or (own.kernel == "network" and own.features <= {"SYSTEM", "WARMUP"}):
        return own
    features = SHORTCUT_FEATURES - FIFO_DRAWS - {"MEASURES"} | own.features
    if own.kernel == "network":
        return replace(own, features=features | {"PATIENCE"}, server_slots=STORED)
    features -= {"SYSTEM", "ROUTING", "LIMITS", "STALLS", *NETWORK_SHAPES}
    return Shortcut("fifo", on_host, features, STORED, STORED, STORED, own.formulas)


def loader(is_quick):
    """What stands in for NativeBackend.load."""

    def load(backend, variant):
        if is_quick or variant in one_offs:
            backend = copy(backend)
            backend.compilers = tuple(one._replace(options=(*one.options, "-O1")) for one in backend.compilers)
        return usual_load(backend, variant)

    return load
