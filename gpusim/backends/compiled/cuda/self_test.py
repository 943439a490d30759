"""The first use of a kernel on a GPU: a few short replications, held against NumPy's."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

from gpusim.backends.compiled.cache import TRUSTED_FILE, cache_folders, digest, is_trusted
from gpusim.backends.reference.backend import NumpyBackend
from gpusim.errors import BackendError, InputError, RunError
from gpusim.planning.plan import Plan
from gpusim.tally.tally import Tally

REPLICATIONS = 8
VISITS = (150, 1500)  # in each of them: at the first try, and if that is too short for the model


def shortened(plan: Plan, visits: int) -> Plan:
    """Its start, which the same kernel can run."""
    old = plan.legend
    horizon = max(int(old.horizon * min(visits / (plan.visits + 1), 1)), 8)
    legend = replace(
        old, horizon=horizon, warmup=min(old.warmup, horizon // 4), observe_every=min(old.observe_every, horizon)
    )
    header = plan.header | {key: getattr(legend, key) for key in ("horizon", "warmup", "observe_every", "points")}
    header |= {"doors": horizon} if header["doors"] == old.horizon else {}
    header["batch_length"] = -(-(horizon - legend.warmup) // legend.groups)
    return replace(
        plan, legend=legend, header=header, room=replace(plan.room, widths=list(plan.room.widths)), prepared={}
    )


def _remember(name: str) -> None:
    for folder in cache_folders():
        with contextlib.suppress(OSError):
            (folder / name).unlink(missing_ok=True)  # one that was not trusted
            (folder / name).touch(TRUSTED_FILE)
            return


def _matches_numpy(found: Tally, plan: Plan, replications: range) -> bool:
    try:
        return found == NumpyBackend().run(plan, replications)
    except RunError:  # the GPU missed a fault
        return False


def prove(plan: Plan, first: int, source: str, device: str, run: Callable[[Plan, range], Tally | None]) -> None:
    """Raises BackendError on a mismatch. A match is remembered for this source and device, with its driver.

    A short run may fail where the whole one would not, as when a formula divides by a count that is still 0. That
    proves nothing, and is no error: the whole run will show a true fault.
    """
    name = f"proved-{digest((device + source).encode())}"
    if any(is_trusted(folder / name) for folder in cache_folders()):
        return
    replications = range(first, first + REPLICATIONS)
    for visits in VISITS:
        short = shortened(plan, visits)
        try:
            found = run(short, replications)
        except InputError:
            continue
        if found is None:
            return
        if not _matches_numpy(found, short, replications):
            raise BackendError(
                f"{device} gave other bits than the CPU on its first replications, so it gives no result; "
                "use --backend native, run `gpusim doctor`, and please report this"
            )
        _remember(name)
        return
