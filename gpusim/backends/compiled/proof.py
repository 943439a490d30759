"""The first use of a kernel on a GPU: a few short replications, held against NumPy's."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

from gpusim.backends.compiled.cache import cache_folders, digest
from gpusim.backends.twin.backend import NumpyBackend
from gpusim.errors import BackendError
from gpusim.planning.plan import Plan
from gpusim.tally.tally import Tally

REPLICATIONS, VISITS = 8, 150


def shortened(plan: Plan) -> Plan:
    """Its start, which the same kernel can run."""
    old = plan.legend
    horizon = max(int(old.horizon * min(VISITS / (plan.visits + 1), 1)), 8)
    legend = replace(
        old, horizon=horizon, warmup=min(old.warmup, horizon // 4), observe_every=min(old.observe_every, horizon)
    )
    header = plan.header | {key: getattr(legend, key) for key in ("horizon", "warmup", "observe_every", "points")}
    header |= {"doors": horizon} if header["doors"] == old.horizon else {}
    header["batch_length"] = -(-(horizon - legend.warmup) // legend.groups)
    return replace(
        plan, legend=legend, header=header, room=replace(plan.room, widths=list(plan.room.widths)), prepared={}
    )


def prove(plan: Plan, first: int, source: str, device: str, run: Callable[[Plan, range], Tally | None]) -> None:
    """Raises BackendError on a mismatch. A match is remembered for this source and device, with its driver."""
    name = f"proved-{digest((device + source).encode())}"
    if any((folder / name).exists() for folder in cache_folders()):
        return
    short, replications = shortened(plan), range(first, first + REPLICATIONS)
    if (found := run(short, replications)) is None:
        return
    if found != NumpyBackend().run(short, replications):
        raise BackendError(
            f"{device} gave other bits than the CPU on its first replications, so it gives no result; "
            "use --backend native, "
            "run `gpusim doctor`, and please report this"
        )
    for folder in cache_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            return (folder / name).touch()
