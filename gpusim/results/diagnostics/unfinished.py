"""Customers who never finish, and why.

The kernels count those who are left in a deadlock, those who can never move, and those left in a line that need not
move in turn. Which key is to blame is worked out here, from the model.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from gpusim.formulas.parse import Formula
from gpusim.model.model import Model
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic, in_words
from gpusim.model.theory.flows import flows_of
from gpusim.model.theory.levels import final_level
from gpusim.model.theory.shortages import (
    can_be_overtaken,
    can_fall_to_zero,
    can_pause,
    final_size,
    largest_size,
    possibly_short_pools,
)
from gpusim.model.theory.work import pools_of
from gpusim.results.diagnostics.saturation import SATURATED, fullest_resource
from gpusim.results.record import Record
from gpusim.tally.slots import RunTotal, StationTotal, Total


class Reason(NamedTuple):
    code: Code
    words: str  # follow "They were"
    remedy: str


DEADLOCK_REMEDY = "Add places or units, or let customers take all that they need at once."
DEADLOCKED = Reason(Code.DEADLOCK, "deadlocked, holding what one another need", DEADLOCK_REMEDY)
NOT_RECORDED = Reason(Code.UNFINISHED, "left for a reason that this old file does not record", "Run it again to see.")
PAUSED = Reason(Code.STRANDED, "stranded by a speed that stayed at 0", "Make sure that the speed rises again.")


def _can_drain(model: Model) -> bool:
    """Whether drain = true is allowed, and would change something."""
    return not model.closes and all(node.can_leave for node in model.nodes)


def _slow(model: Model) -> Reason:
    remedy = f"Raise follow_limit above {model.follow_limit:,}"
    remedy += ", or set drain = true." if _can_drain(model) else "."
    return Reason(Code.UNFINISHED, "slow, and still there when the replication gave up on them", remedy)


def _starved(model: Model) -> Reason:
    remedy = "drain = true lets them finish." if _can_drain(model) else "Add capacity, or give them a turn."
    return Reason(Code.STARVED, "starved, with others always going first", remedy)


def _held_up(record: Record, name: str) -> Reason | None:
    """By customers who do not finish at another station."""
    model = record.model
    flows = flows_of(model)
    blockers = [other for other in flows.blockers(name) if other != name]
    stopped = [other for other in blockers if record.metrics.total_at(Total.UNFINISHED, other)] or blockers
    if stopped:
        where = in_words(stopped)
        return Reason(Code.STRANDED, f"stranded behind {where}, which stayed full", f"See why nobody leaves {where}.")
    pools = {pool for node in flows.at(name) for pool in pools_of(node)}
    kept = pools.intersection(pool for node in model.nodes for pool in node.flow.keep or ())
    if kept:
        words = f"stranded, since those who keep the units of {in_words(kept)} never gave them back"
        return Reason(Code.STRANDED, words, "Release the units sooner, or see why their holders do not finish.")
    return None


def _why_stranded(record: Record, name: str) -> Reason:
    """For those whom the kernel found unable ever to move."""
    model = record.model
    servers = model.stations[name].servers
    if not isinstance(servers, Formula) and final_level(servers) == 0:
        words = "stranded, with nobody ever on duty again to serve them"
        return Reason(Code.STRANDED, words, "Keep a server on duty until the queue is empty.")
    too_small = possibly_short_pools(model, name, largest_size)
    if too_small:
        words = f"stranded, since the first in line needs more units than pool {in_words(too_small)} ever has"
        return Reason(Code.STRANDED, words, "Enlarge the pool, or limit the amount in needs.")
    off_duty = possibly_short_pools(model, name, final_size)
    if off_duty:
        words = f"stranded, with too few units of pool {in_words(off_duty)} ever on duty again"
        return Reason(Code.STRANDED, words, "Keep enough units on duty until the queue is empty.")
    words = "stranded, waiting for units held by others who never finish"
    return _held_up(record, name) or Reason(Code.STRANDED, words, "See why those others do not finish.")


def _conditions(model: Model, name: str) -> Iterator[Reason]:
    """The formulas that can keep a line from moving."""
    station = model.stations[name]
    if station.start_when is not None:
        yield Reason(
            Code.STRANDED,
            f'stranded, since start_when ("{station.start_when}") stayed false for the first in line',
            "Make sure that something makes it true again, after the horizon too, or let them give up.",
        )
    if can_fall_to_zero(model, station.servers):
        words = f'stranded, since the formula for servers ("{station.servers}") stayed at 0'
        yield Reason(Code.STRANDED, words, "Make sure that it gives a server while anyone waits.")
    for pool in sorted({pool for node in flows_of(model).at(name) for pool in pools_of(node)}):
        if isinstance(model.pools[pool].size, Formula):
            words = f"stranded, since the formula for the size of pool {pool} stayed too low"
            yield Reason(Code.STRANDED, words, "Make sure that it gives enough units while anyone waits.")
    if can_pause(model, name):
        yield PAUSED


def _either(reasons: list[Reason]) -> Reason:
    """Where the slots cannot tell which it was."""
    words = ", or ".join(reason.words for reason in reasons)
    return Reason(reasons[0].code, words, " ".join(reason.remedy for reason in reasons))


def _is_held_up(record: Record, name: str) -> bool:
    """Whether its own customers or those after it are stuck at a formula further on."""
    flows = flows_of(record.model)
    later = {station for station, _ in flows.after(flows.at(name))} - {name}
    return any(any(_conditions(record.model, other)) for other in later)


def _why_in_line(record: Record, name: str) -> Reason:
    """For those left in a line that need not move in turn. Once the doors have closed, nobody new goes first."""
    model = record.model
    reasons = list(_conditions(model, name))
    held_up = _held_up(record, name) if _is_held_up(record, name) else None
    if held_up:
        reasons.append(held_up)
    if can_be_overtaken(model, name) and not model.closes:
        was_busy = fullest_resource(record, name).occupancy >= SATURATED
        if was_busy and PAUSED not in reasons and not held_up:
            return _starved(model)
        reasons.append(_starved(model))
    return _either(reasons) if reasons else _slow(model)


def _why_on_a_server(record: Record, name: str) -> Reason:
    """For the rest, who were in service, blocked, or in a line that moves in turn."""
    if can_pause(record.model, name):
        return PAUSED
    held_up = _held_up(record, name) if _is_held_up(record, name) else None
    return held_up or _slow(record.model)


def _reasons_at(record: Record, name: str) -> Counter[Reason]:
    """How many visits each reason left unfinished, over all replications."""
    metrics = record.metrics
    unfinished = int(metrics.total_at(Total.UNFINISHED, name))
    if not unfinished:
        return Counter()
    if record.job.get("format") == 1:
        return Counter({NOT_RECORDED: unfinished})
    deadlocked = int(metrics.total(StationTotal.IN_DEADLOCK, "station", name))
    stranded = int(metrics.total(StationTotal.STRANDED, "station", name))
    in_line = int(metrics.total(StationTotal.STARVED, "station", name))
    counts = Counter({DEADLOCKED: deadlocked})
    counts[_why_stranded(record, name)] += stranded
    counts[_why_in_line(record, name)] += in_line
    counts[_why_on_a_server(record, name)] += unfinished - deadlocked - stranded - in_line
    return +counts


def stuck_per_replication(record: Record, name: str) -> float:
    """Those who were deadlocked or stranded there."""
    counts = _reasons_at(record, name)
    stuck = sum(count for reason, count in counts.items() if reason.code in (Code.DEADLOCK, Code.STRANDED))
    return stuck / record.tally.replications


def _at_the_stations(record: Record) -> Iterator[Diagnostic]:
    for name in record.legend.stations:
        for reason, count in _reasons_at(record, name).most_common():
            each = count / record.tally.replications
            number = f"{each:,.0f}" if each >= 100 else f"{each:.3g}"
            customers = "customer" if number == "1" else "customers"
            cause = (
                f"At {name}, {number} {customers} a replication never finished. They were {reason.words}. "
                "Waits and sojourns leave them out, so the true ones are longer."
            )
            yield Diagnostic(reason.code, f"stations.{name}", cause, reason.remedy)


def about_the_unfinished(record: Record) -> Iterator[Diagnostic]:
    metrics = record.metrics
    found = list(_at_the_stations(record))
    yield from found
    if not found and "system.unfinished" in metrics.catalog.paths and metrics["system.unfinished"].value > 0:
        cause = "Some customers never left the system, so its mean_sojourn leaves them out."
        yield Diagnostic(Code.UNFINISHED, "system", cause, _slow(record.model).remedy)
    deadlocks = int(metrics.total(RunTotal.DEADLOCKED, "run"))
    if deadlocks:
        cause = (
            f"Deadlock in {deadlocks:,} of {record.tally.replications:,} replications: "
            "customers held the places or units that one another needed."
        )
        yield Diagnostic(Code.DEADLOCK, "system", cause, DEADLOCK_REMEDY)
