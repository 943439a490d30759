"""Customers who never finish, and why."""

from collections.abc import Iterator

from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic
from gpusim.results.record import Record
from gpusim.tally.headers import K

CAUSES = {
    K.IN_DEADLOCK: (Code.DEADLOCK, "deadlocked, holding what one another need", "Add places or units."),
    K.STRANDED: (Code.STRANDED, "stranded, with nobody ever on duty again to serve them", "Keep a server on duty."),
    K.STARVED: (Code.STARVED, "starved, with others always going first", "drain = true lets them finish."),
}


def about_the_unfinished(record: Record) -> Iterator[Diagnostic]:
    metrics, n = record.metrics, record.tally.replications
    unfinished = {name: count for name in record.legend.stations if (count := metrics.total_at(K.UNFINISHED, name))}
    for name, count in unfinished.items():
        causes = {words: metrics.total(slot, "station", name) for slot, words in CAUSES.items()}
        causes[Code.UNFINISHED, "slow", "Raise follow_limit."] = count - sum(causes.values())
        for (code, words, remedy), part in causes.items():
            if part:
                cause = f"At {name}, {part / n:.3g} customers a replication never finished. They were {words}."
                yield Diagnostic(code, f"stations.{name}", cause, remedy)
    if not unfinished and "system.unfinished" in metrics.catalog.paths and metrics["system.unfinished"].value > 0:
        cause = "Some customers never left the system; its mean_sojourn leaves them out."
        yield Diagnostic(Code.UNFINISHED, "system", cause, "If they are only slow, raise follow_limit.")
    if deadlocks := metrics.total(K.DEADLOCKED, "run"):
        cause = (
            f"Deadlock in {int(deadlocks):,} of {n:,} replications: "
            "customers held the places or units that one another needed."
        )
        yield Diagnostic(Code.DEADLOCK, "system", cause, "Add places or units.")
