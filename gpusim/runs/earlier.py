"""Going on from what an earlier run stored."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from gpusim.backends.choice import choose_backends
from gpusim.backends.scale_run import plan_for
from gpusim.errors import InputError, RunError
from gpusim.model.model import Model
from gpusim.model.resolving.overrides import differences
from gpusim.planning.plan import Plan
from gpusim.results.files import refuse_if_read, take_over
from gpusim.results.loading import read_saved
from gpusim.results.record import Record
from gpusim.results.result import Result, record_of
from gpusim.results.study import Study
from gpusim.runs.settings import Settings, seed_or_fresh
from gpusim.tally.slots import RunTotal
from gpusim.tally.tally import Tally

SAMPLE_VISITS = 2e6  # that are run again, to see whether a correction reaches a stored run
RERUN_VISITS, RERUN_VISITS_ON_NUMPY = 2e8, 5e5  # the most in a stored run that is repeated whole: some 15 s


def mismatches(record: Record, model: Model, seed: int | None, sampling: str) -> list[str]:
    legend, found = record.legend, list(differences(record.model.to_dict(), model.to_dict()))[:5]
    found += [f"the seed ({legend.seed} against {seed})"] * (seed not in (None, legend.seed))
    return found + [f"the sampling ({legend.sampling} against {sampling})"] * (legend.sampling != sampling)


def plan_of(record: Record, *, logs: bool = False) -> Plan:
    legend = record.legend
    options = {"sampling": legend.sampling, "tables": record.tables, "groups": legend.groups, "cut": legend.cut}
    return plan_for(record.model, legend.seed, logs=logs, journey_queues=legend.has_journey_queues, **options)


def _is_repeated_today(record: Record) -> bool:
    """Whether running it again gives the same sums. A run that would take long is not tried."""
    plan = plan_of(record)
    backend = choose_backends("auto", [plan])[0][0]
    affordable = RERUN_VISITS_ON_NUMPY if backend.name == "numpy" else RERUN_VISITS
    if plan.legend != record.legend or plan.visits * record.tally.replications > affordable:
        return False
    tally = Tally.empty(plan.legend)
    try:
        for first, end in record.tally.ranges:
            tally += backend.run(plan, range(first, end))
    except RunError:
        return False
    return tally == record.tally


def _gave_up_too_soon(record: Record) -> bool:
    """In format 1, on customers who were sure to finish."""
    unfinished = [slot for slot, label in enumerate(record.legend.slots) if label[-1] == "unfinished"]
    if not record.tally.sums[..., unfinished].any():
        return False
    plan, held = plan_of(record), range(*record.tally.ranges[0])
    sample = held[: max(int(SAMPLE_VISITS / (plan.visits + plan.header["follow_limit"])), 4)]
    sums = choose_backends("auto", [plan])[0][0].run(plan, sample).sums
    return bool(sums[..., plan.legend.first_slot("run") + RunTotal.EXTENDED].any())


def correction_of(record: Record) -> str | None:
    """How a later correction makes today's replications differ from these, if one does or may."""
    job = record.job
    if job.get("corrected"):
        return job["corrected"]
    if job.get("possibly_corrected") and not _is_repeated_today(record):
        return job["possibly_corrected"]
    if job.get("format") == 1 and _gave_up_too_soon(record):
        return "it gave up at follow_limit on customers who were sure to finish"
    return None


def stored(settings: Settings) -> Result | Study | None:
    """What there is to go on from."""
    return (
        read_saved(Path(settings.output))
        if settings.resume and settings.output and Path(settings.output).exists()
        else None
    )


def seed_to_go_on(settings: Settings) -> int:
    """The one given, or that of the file being resumed, or a fresh one."""
    if settings.seed is not None or (found := stored(settings)) is None:
        return seed_or_fresh(settings.seed)
    return found.seed if isinstance(found, Result) else seed_or_fresh(found.settings.get("seed"))


def oldest_format(records: Iterable[Record]) -> dict[str, int]:
    """For the job of a run that holds these: the oldest format in which any of them was counted, if not today's."""
    formats = [record.job["format"] for record in records if "format" in record.job]
    return {"format": min(formats)} if formats else {}


def stored_runs(models: Sequence[Model], settings: Settings, *, is_for_study: bool) -> list[Record]:
    """The runs of these models to go on from: none unless resuming from a file that is there."""
    found = stored(settings)
    if found is None or settings.output is None:
        return []
    is_same_kind = isinstance(found, Study) == is_for_study
    if not is_same_kind:
        refuse_if_read(settings.output)
    records = list(map(record_of, found.results if isinstance(found, Study) else [found]))
    _check_resumable(records, models, settings)
    if is_same_kind or (is_for_study and records[0].is_unfinished):
        take_over(settings.output)
    return records


def _check_resumable(records: Sequence[Record], models: Sequence[Model], settings: Settings) -> None:
    refusal = f"cannot resume from {settings.output}"
    if not records:
        raise InputError(f"{refusal}: it holds no runs; use another output path")
    if len(records) != len(models):
        raise InputError(f"{refusal}: it holds {len(records)} model(s), not {len(models)}")
    for record, model in zip(records, models, strict=True):
        if correction := correction_of(record):
            raise InputError(f"{refusal}: it is from before a correction ({correction}); run it afresh to another path")
        if differing := mismatches(record, model, settings.seed, settings.sampling):
            raise InputError(f"{refusal}: it differs in {'; '.join(differing)}; use another output path")
