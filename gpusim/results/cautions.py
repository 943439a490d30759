"""The warnings that go with a result."""

from collections.abc import Iterator

from gpusim.model.network import leading_to
from gpusim.model.notes import about_the_loads, about_the_traces, idle_keys
from gpusim.results.doubts import MOST_WATCHED, doubts
from gpusim.results.record import Record
from gpusim.results.spread import spread_names
from gpusim.tally.headers import K

NOTICEABLE = 0.01  # share of visits or replications that are left out
CAUSES = {
    K.IN_DEADLOCK: "deadlocked, holding what one another need",
    K.STRANDED: "stranded, with nobody ever on duty again to serve them",
    K.STARVED: "starved, with others always going first; drain = true lets them finish",
}


def _about_the_job(record: Record) -> Iterator[str]:
    held, job = record.tally.replications, record.job
    precision = job.get("precision") or {}
    if precision.get("stopped") == "cap":
        yield (
            f"The run stopped at its cap of {held:,} replications, short of the precision asked for: "
            f"{precision['holding_back']}."
        )
    elif record.is_unfinished:
        yield f"This run is unfinished, at {held:,}{'' if precision else f' of {record.wanted:,}'} replications" + (
            "." if job.get("unsaved") else "; --resume goes on from here."
        )
    if job.get("mixed_tables"):
        yield (
            "The parts were made with builds of NumPy or SciPy whose last digits differ. The figures are sound, but an "
            "unbroken run or a replay may not give the same bits."
        )
    if job["shard"]:
        yield f"This is shard {job['shard'][0]}/{job['shard'][1]} of a larger run; `gpusim merge` joins the shards."
    if job.get("corrected"):
        yield f"This result is from before a correction: {job['corrected']}. Run it again."


def _about_the_unfinished(record: Record) -> Iterator[str]:
    metrics, n = record.metrics, record.tally.replications
    unfinished = {name: count for name in record.legend.stations if (count := metrics.total_at(K.UNFINISHED, name))}
    for name, count in unfinished.items():
        causes = {words: metrics.total(slot, "station", name) for slot, words in CAUSES.items()}
        causes["slow, in a queue that outlasted follow_limit; raise it, or set drain = true"] = count - sum(
            causes.values()
        )
        parts = [
            f"{f'{part / count:.0%}' if part < count else 'They'} were {words}"
            for words, part in causes.items()
            if part
        ]
        yield (
            f"At {name}, {count / n:.3g} customers a replication never finished. "
            + ("" if record.job.get("format") == 1 else f"{'. '.join(parts)}. ")
            + "Waits and sojourns leave them out, so the true ones are longer."
        )
    if not unfinished and "system.unfinished" in metrics.catalog.paths and metrics["system.unfinished"].value > 0:
        yield (
            "Some customers never left the system; its mean_sojourn leaves them out. "
            "If they are only slow, raise follow_limit."
        )
    if deadlocks := metrics.total(K.DEADLOCKED, "run"):
        yield (
            f"Deadlock in {int(deadlocks):,} of {n:,} replications: "
            "customers held the places or units that one another needed."
        )


def _about_the_late_visits(record: Record) -> Iterator[str]:
    """After the doors close, those still inside make visits that are not counted."""
    model, metrics = record.model, record.metrics
    if not model.drain or model.counting != "arrivals" or not record.legend.system:
        return
    inside = {name: record.occupancy(name).probabilities[-1] for name in model.stations}
    edges = [(node.key, goal) for node in model.nodes for branch in node.branches for goal in branch.goals]
    for name in record.busiest_first()[:MOST_WATCHED]:
        feeders = {station for station, _ in leading_to([origin for origin, goal in edges if goal[0] == name], edges)}
        coming = sum(float(inside[feeder] @ range(len(inside[feeder]))) for feeder in feeders)
        counted = metrics.total_at(K.ARRIVALS, name) / record.tally.replications
        if coming > NOTICEABLE * counted:
            yield (
                f"At the horizon {coming:.3g} customers may still be on their way to {name}, beside the {counted:.3g} "
                "visits counted there. Their visits, the last of the day, are not counted; "
                'counting = "journeys" counts them.'
            )
            return


def _about_the_counts(record: Record) -> Iterator[str]:
    model, metrics, n, days = record.model, record.metrics, record.tally.replications, record.legend.days
    yield from (f"No customer can reach {name}." for name in model.stations if not model.traffic.at[name])
    if short := metrics.total(K.CUT_SHORT, "run"):
        yield (
            f"In {int(short):,} of {n:,} replications the horizon came before customer "
            f"{model.stop_after:,}; lengthen it."
        )
    for name in record.legend.measures:
        if (left_out := metrics.total(K.LEFT_OUT, "measure", name)) > (
            NOTICEABLE * n if name in spread_names(model) else 0
        ):
            yield f"measures.{name} is undefined in {left_out:,.0f} of {n:,} replications, which it leaves out."
    if days > 1 and n % days and n < 100 * days:
        yield f"{n:,} replications do not cover the {days} recorded days equally; use a multiple of that."


def cautions(record: Record) -> list[str]:
    found = list(_about_the_job(record))
    if record.tally.replications:
        found += [*_about_the_unfinished(record), *_about_the_counts(record), *_about_the_late_visits(record)]
        found += [
            *about_the_traces(record.model),
            *about_the_loads(record.model),
            *idle_keys(record.model),
            *doubts(record),
        ]
    return found
