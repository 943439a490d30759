"""A few kernels for most tests, in place of one for each model's structure.

The event kernel has the features of `random_models`, and reads the structure from tables, as a large model's kernel
does. A model that does not fit it gets a kernel of its own, which is optimized sparingly.
Tests marked `own_kernel` get what a user would, or with `quick=True` that source built in the same sparing way.
"""

import contextlib
import sys
from copy import copy
from dataclasses import replace
from functools import cache

from random_models import blocking_model, network_model
from support import sparing

from gpusim.backends.compiled.event_build import event_build_for
from gpusim.backends.compiled.native import NativeBackend
from gpusim.backends.compiled.recursion_build import (
    FIFO_DRAWS,
    ONLY_FOR_NETWORKS,
    STORED,
    RecursionBuild,
    _recursion_build,
)
from gpusim.backends.compiled.structure import Structure, structure_of
from gpusim.backends.scale_run import plan_for
from gpusim.errors import BackendError
from gpusim.planning.features import NOT_IN_A_SERIES, RECURSION_FEATURES
from gpusim.planning.flags import Flag

ROOM = {"STATIONS": 8, "SITES": 8, "NODES": 24, "CLASSES": 4, "SOURCES": 12, "STREAMS": 96}
NO_LIBRARIES = ("-nostdlib",) * (sys.platform == "linux")  # which spares the linker

one_offs = set()


@cache
def general_structure():
    structures = [structure_of(plan_for(network_model(seed), seed, sampling="antithetic")) for seed in range(100, 140)]
    structures.append(structure_of(plan_for(blocking_model(0), 0)))
    sizes = {
        name: max(ROOM.get(name, 1), *(dict(s.sizes)[name] for s in structures)) for name, _ in structures[0].sizes
    }
    return Structure(frozenset().union(*(structure.features for structure in structures)), tuple(sizes.items()), (), ())


def shared_event_build(structures, on_host):
    general = general_structure()
    room = dict(general.sizes)
    features = general.features.union(*(structure.features for structure in structures))
    is_larger = any(size > room[name] for structure in structures for name, size in structure.sizes if name != "EVENTS")
    if is_larger or features - general.features - {Flag.LOG}:
        one_offs.add(own := event_build_for(structures, on_host))
        return own
    shared = event_build_for(frozenset({Structure(features, general.sizes, (), ())}), on_host)
    if Flag.LOG in features:
        one_offs.add(shared)
    return shared


def shared_recursion_build(plans, on_host):
    """The plainest keep their own, since the tests run them the most. So do those that few others could share."""
    own = _recursion_build(plans, on_host)
    if own is None or not own.features or (own.kernel == "network" and own.features <= {Flag.SYSTEM, Flag.WARMUP}):
        return own
    if own.formulas or Flag.TRACE in own.features:
        one_offs.add(own)
        return own
    features = RECURSION_FEATURES - FIFO_DRAWS - {Flag.MEASURES} | own.features
    if own.kernel == "series":
        return replace(own, features=features - NOT_IN_A_SERIES | {Flag.HELD_STAYS, Flag.NO_ROOM})
    if own.kernel == "network":
        return replace(own, features=features | {Flag.PATIENCE, Flag.HELD_STAYS, Flag.NO_ROOM}, server_slots=STORED)
    features -= {Flag.SYSTEM, Flag.ROUTING, Flag.LIMITS, Flag.STALLS, Flag.SPARE_PLACES, *ONLY_FOR_NETWORKS}
    features |= {Flag.HELD_STAYS, Flag.NO_ROOM}
    return RecursionBuild("fifo", on_host, features, STORED, STORED, STORED)


def build_sparingly(monkeypatch, is_quick):
    load = NativeBackend.load

    def sparing_load(backend, build):
        if is_quick or build in one_offs:
            backend = copy(backend)
            backend.compilers = tuple(sparing(compiler, *NO_LIBRARIES) for compiler in backend.compilers)
        return load(backend, build)

    monkeypatch.setattr(NativeBackend, "load", sparing_load)


def build_general_kernel():
    with contextlib.suppress(BackendError):  # the tests that need it will say why
        NativeBackend().load(shared_event_build(frozenset(), on_host=True))
