"""Ranges of replications on a dask.distributed cluster.

Dask reruns the tasks of a worker that dies. The driver adds each range's tally once, whoever made it.
"""

import logging
import pickle
import threading
import time
from collections.abc import Sequence
from concurrent.futures import CancelledError
from typing import Any

from gpusim import version
from gpusim.backends.choice import BACKENDS, choose_backends
from gpusim.errors import BackendError, InputError, require_choice
from gpusim.planning.plan import Plan
from gpusim.results.storage.hdf5 import FORMAT_VERSION
from gpusim.runs.workers import Done, run_task

log = logging.getLogger("gpusim")
CONNECT_SECONDS = 5
TASKS_A_SECOND = 100  # at most; tasks lengthen on a larger cluster, to spare the scheduler
_worker = threading.local()


def _versions() -> str:
    return f"stream version {version.STREAM_VERSION} and format {FORMAT_VERSION} (gpusim {version.__version__})"


def _hold(payload: bytes) -> bytes:
    """A task of its own, so that the plans cross the network once and outlive any worker."""
    return payload


def _run_on_worker(versions: str, key: str, payload: bytes, backend: str, start: int, stop: int) -> Done:
    if versions != _versions():
        from distributed import get_worker

        raise BackendError(
            f"the worker at {get_worker().address} has {_versions()}, but this run has {versions}; install the "
            "same gpusim on every worker"
        )
    if getattr(_worker, "key", None) != key:
        plans = pickle.loads(payload)
        (_worker.backend, *_), _worker.passed_over = choose_backends(backend, plans)
        _worker.key, _worker.plans = key, plans
    return run_task(_worker.backend, _worker.plans, range(start, stop))._replace(passed_over=_worker.passed_over)


class DaskWorkers:
    task_seconds = 1.0
    least = 4
    client: Any

    def __init__(self, plans: Sequence[Plan], backend: str, scheduler: Any) -> None:
        require_choice("backend", backend, ("auto", *BACKENDS))
        try:
            import distributed
        except ImportError:
            raise BackendError(
                'scheduler: Dask is not installed; install the extra with pip install ".[dask]"'
            ) from None
        if not isinstance(scheduler, str | distributed.Client) and not hasattr(scheduler, "scheduler_address"):
            raise InputError(f"scheduler: {scheduler!r} must be an address, a Dask Client or a Dask cluster")
        self.backend, self.owned = backend, not isinstance(scheduler, distributed.Client)
        try:
            self.client = (
                distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
                if self.owned
                else scheduler
            )
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise BackendError(
                f"scheduler: cannot reach {scheduler} ({error}); check the address, and that `dask "
                "scheduler` runs there"
            ) from None
        self.address = scheduler if isinstance(scheduler, str) else self.client.scheduler.address
        self.payload = self.client.submit(_hold, pickle.dumps(list(plans)), pure=False)
        self.facts: dict[str, Any] = {"backend": backend, "device": "Dask workers", "threads": 0, "passed_over": {}}
        self.threads, self.counted = -1, -1.0

    def _lost(self, error: BaseException) -> BackendError:
        return BackendError(
            f"scheduler: the run on {self.address} failed ({error!r}); check the cluster, then use --resume"
        )

    def slots(self) -> int:
        if time.monotonic() - self.counted > 1:
            try:
                threads = sum(self.client.sync(self.client.scheduler.ncores, callback_timeout=30).values())
            except (OSError, AttributeError, RuntimeError) as error:
                raise self._lost(error) from None
            if not threads and self.threads:
                log.info("%s has no workers; waiting for one", self.address)
            self.threads, self.counted = threads, time.monotonic()
            self.task_seconds = max(1.0, threads / TASKS_A_SECOND)
            self.facts["threads"] = max(self.facts["threads"], threads)
        return max(self.threads, 1)

    def submit(self, replications: range) -> Any:
        arguments = _versions(), self.payload.key, self.payload, self.backend, replications.start, replications.stop
        try:
            return self.client.submit(_run_on_worker, *arguments, pure=False)
        except (CancelledError, OSError, RuntimeError) as error:
            raise self._lost(error) from None

    def collect(self, future: Any) -> Done:
        from distributed import KilledWorker

        try:
            done: Done = future.result()
        except (CancelledError, KilledWorker, OSError, ImportError) as error:
            raise self._lost(error) from None
        finally:
            future.release()
        passed_over = done.passed_over or {}
        if "native" in passed_over and "native" not in self.facts["passed_over"]:
            log.warning("gpusim: a worker falls back to NumPy, which is much slower: %s", passed_over["native"])
        self.facts["passed_over"] |= passed_over
        return done

    def close(self, unfinished: set[Any]) -> None:
        for future in [*unfinished, self.payload]:
            future.release()
        if self.owned:
            self.client.close(timeout=CONNECT_SECONDS)
