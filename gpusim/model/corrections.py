"""The corrections to the engine that came with format 3, and the models whose results they may change.

Each test looks at the model alone, and errs on the side of "may".
"""

from collections import Counter
from collections.abc import Callable, Iterator

from gpusim.formulas.parse import Formula
from gpusim.formulas.rounding import protected
from gpusim.formulas.tree import Term
from gpusim.model.continuous import continuous_names
from gpusim.model.hand_overs import HandOvers, has_forks
from gpusim.model.model import Model
from gpusim.model.network import blocking_stations
from gpusim.model.theory.bounds import Spans
from gpusim.model.theory.values import running_counts


def _reads_a_mover(model: Model) -> bool:
    goals = {station for node in model.nodes for station, _ in node.goals}
    return bool(goals & HandOvers(model).read_by("present"))


def _contests_units(model: Model) -> bool:
    return HandOvers(model).are_units_contested


def _admits_provisionally(model: Model) -> bool:
    return any(map(HandOvers(model).admits_provisionally, model.stations))


def _foresees_needs(model: Model) -> bool:
    return any(map(HandOvers(model).is_foreseen, model.stations))


def _blocks_at_a_join(model: Model) -> bool:
    blocking = blocking_stations(model.nodes, model.stations)
    return has_forks(model) and any(model.stations[name].join for name in blocking)


def _releases_in_a_branch(model: Model) -> bool:
    kept = {pool for node in model.nodes for pool in node.flow.keep or ()}
    return has_forks(model) and any(kept.intersection(node.flow.release or ()) for node in model.nodes)


def _chooses_among_pooled_stations(model: Model) -> bool:
    return any(model.stations[name].has_needs for name in HandOvers(model).listed_as_shortest)


def _sorts_across_lines(model: Model) -> bool:
    sorting = {name for name, station in model.stations.items() if station.has_needs and station.order_by is not None}
    lines = Counter((node.station, node.priority) for node in model.nodes if node.station in sorting)
    return max(lines.values(), default=0) > 1


def _rounded_terms(tree: Term) -> Iterator[Term]:
    if tree.operation == "nearly_whole":
        yield tree.parts[0]
    for part in tree.parts:
        yield from _rounded_terms(part)


def _has_no_rounding_error(term: Term, spans: Spans) -> bool:
    """Whole numbers have none, and a quotient of two is exact wherever it is whole."""
    exact = term.parts if term.operation == "/" else (term,)
    return all(spans.of(Formula(part.text)).whole for part in exact)


def _rounds_inexact_values(model: Model) -> bool:
    counts = {id(count) for _, count in running_counts(model)}
    continuous, spans = continuous_names(model), Spans(model)
    for formula in model.formulas.values():
        tree = protected(formula.tree, is_count=id(formula) in counts, continuous=continuous)
        if not all(_has_no_rounding_error(term, spans) for term in _rounded_terms(tree)):
            return True
    return False


ROUNDED_DOWN = "a count that fell just short of a whole number was rounded down"
CORRECTIONS: dict[str, Callable[[Model], bool]] = {
    "present() left out a customer who was on the way to that station": _reads_a_mover,
    "freed units of a pool were given out before those who moved had joined their next lines": _contests_units,
    "an arrival who could start at once was seen waiting": _admits_provisionally,
    "copies were blocked at a join where they need no place": _blocks_at_a_join,
    "a copy could not release what its family kept": _releases_in_a_branch,
    "`shortest` sent customers to a station whose needs nobody on duty could meet": _chooses_among_pooled_stations,
    "`order_by` did not rank across classes where there are needs": _sorts_across_lines,
    "customers were let in to wait where there was no room": _foresees_needs,
    ROUNDED_DOWN: _rounds_inexact_values,
}


def possible_corrections(model: Model) -> list[str]:
    """What may have gone wrong in a run of this model that was stored in format 1 or 2."""
    if not (model.formulas or model.pools or has_forks(model)):
        return []
    return [fault for fault, may_touch in CORRECTIONS.items() if may_touch(model)]
