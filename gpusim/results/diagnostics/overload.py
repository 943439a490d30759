"""Overload that a run shows, at the stations that theory leaves undecided."""

from collections.abc import Iterator

from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic, in_words
from gpusim.model.theory.diagnostics.overload import more_capacity
from gpusim.model.theory.flows import flows_of
from gpusim.model.theory.levels import settled_from
from gpusim.model.theory.shortages import can_pause
from gpusim.model.theory.stability import undecided_stations
from gpusim.results.diagnostics.growth import Growth, growth_at
from gpusim.results.diagnostics.saturation import Resource, fullest_resource, repair_crew, share_of_duty
from gpusim.results.diagnostics.unfinished import stuck_per_replication
from gpusim.results.record import Record

MAX_STUCK_SHARE = 0.25  # of a backlog, beyond which it is there since customers are stuck
MOSTLY_BUSY = 0.7
NOTICEABLY_BLOCKED = 0.1


def _is_stuck(record: Record, growth: Growth) -> bool:
    """A queue also grows behind customers who can never move. More servers would not help there."""
    if stuck_per_replication(record, growth.station) < MAX_STUCK_SHARE * growth.final:
        return False
    was_busy = share_of_duty(record, f"stations.{growth.station}.utilization") >= MOSTLY_BUSY
    return not was_busy or can_pause(record.model, growth.station)


def observed_overloads(record: Record) -> list[Growth]:
    if not record.tally.replications or record.legend.cut:
        return []
    found = (growth_at(record, name) for name in undecided_stations(record.model))
    return [growth for growth in found if growth and not _is_stuck(record, growth)]


def _bottleneck(record: Record, station: str) -> Resource:
    """A pool is named only if it is the likely cause."""
    crew = repair_crew(record, station)
    if crew and crew.occupancy >= MOSTLY_BUSY:
        return crew
    fullest = fullest_resource(record, station)
    if fullest.occupancy < MOSTLY_BUSY and record.model.stations[station].start_when is not None:
        return Resource(fullest.occupancy, "stations", station)
    return fullest


def _evidence(record: Record, growths: list[Growth]) -> str:
    where = in_words(growth.station for growth in growths)
    who = "waiting, or about to try again," if any(growth.is_retrying for growth in growths) else "waiting"
    halfway = sum(growth.halfway for growth in growths)
    final = sum(growth.final for growth in growths)
    if final <= halfway:
        return f"about {final:,.0f} customers are still waiting at {where} at the horizon."
    evidence = (
        f"the number {who} at {where} keeps growing, from about {halfway:,.0f} halfway to {final:,.0f} at the horizon."
    )
    if settled_from(record.model) is None:
        return evidence
    return f"{evidence} The run reaches no steady state, so figures hold for this horizon only."


def _remedy(record: Record, bottleneck: Resource, worst: Growth) -> str:
    name = worst.station
    if bottleneck.table == "pools":
        return more_capacity("pools", worst.demand_over_served)
    if record.model.stations[name].start_when is not None and bottleneck.occupancy < MOSTLY_BUSY:
        return "Its start_when lets too few start while servers stand idle; let it hold more often, or send less work."
    blocked = share_of_duty(record, f"stations.{name}.blocked_share")
    is_unlimited = bottleneck.occupancy == 0
    blockers = flows_of(record.model).blockers(name)
    if blockers and (blocked > NOTICEABLY_BLOCKED or is_unlimited):
        return (
            f"Its customers are held up by a full {in_words(blockers)}; add room or servers there, or send less work."
        )
    return more_capacity("stations", worst.demand_over_served)


def growing_queues(record: Record) -> Iterator[Diagnostic]:
    """One warning for each station or pool that cannot keep up."""
    by_bottleneck: dict[Resource, list[Growth]] = {}
    for growth in observed_overloads(record):
        by_bottleneck.setdefault(_bottleneck(record, growth.station), []).append(growth)
    for bottleneck, growths in by_bottleneck.items():
        subject = "Pool" if bottleneck.table == "pools" else "Station"
        yield Diagnostic(
            Code.OVERLOAD,
            f"{bottleneck.table}.{bottleneck.name}",
            f"{subject} {bottleneck.name} is overloaded: {_evidence(record, growths)}",
            _remedy(record, bottleneck, max(growths, key=lambda growth: growth.final)),
        )
