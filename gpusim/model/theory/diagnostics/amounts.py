"""Counts that lose a fraction, draws that lose their negative values, and needs that no pool can meet."""

import math
from collections.abc import Iterator

from gpusim.formulas.arithmetic import nearly_whole
from gpusim.formulas.parse import Formula
from gpusim.model.model import Model
from gpusim.model.network import Node
from gpusim.model.parts.distributions import Normal
from gpusim.model.parts.places import dotted
from gpusim.model.parts.pools import Needs, alternatives_of
from gpusim.model.references import assignments_of
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic, in_words
from gpusim.model.theory.flows import flows_of
from gpusim.model.theory.shortages import largest_size, short_pools
from gpusim.model.theory.values import assigned_names, running_counts, sample_values, span_of_value

COUNT_KEYS = ("servers", "size", "needs", "initial", "waiting_room", "capacity", "copies", "join", "queue_level")
MIN_MEAN_OVER_SD = 1.3  # of a normal distribution; below it, truncation cuts off a tenth or more


def _folded_counts(model: Model) -> Iterator[tuple[str, Formula]]:
    """The formulas of constant parameters, which were worked out as the model was read."""
    for keys, text in model._texts.items():
        own_keys = keys[4:] if keys[2:3] == ("classes",) else keys[2:]
        is_a_time = "at" in own_keys or "repeat" in own_keys
        if keys[0] in ("stations", "pools") and own_keys[0] in COUNT_KEYS and not is_a_time:
            yield dotted(keys), Formula(text)


def cut_fractions(model: Model) -> Iterator[Diagnostic]:
    for path, formula in [*_folded_counts(model), *running_counts(model)]:
        if not isinstance(formula, Formula):
            continue
        values = sample_values(model, formula)
        fractions = sorted(value for value in values if value > 0 and nearly_whole(value) % 1)
        if fractions:
            value = fractions[len(fractions) // 2]
            verb = "gives" if len(values) == 1 else "can give"
            cause = (
                f'{path} = "{formula}" {verb} {value:.6g}, and a count is rounded down, here to {math.floor(value)}.'
            )
            remedy = "Put it inside ceil(...) or floor(...) to say which you mean, or count in smaller units."
            yield Diagnostic(Code.FRACTION_CUT, path, cause, remedy)


def truncated_normals(model: Model) -> Iterator[Diagnostic]:
    """A time cannot be negative, but an attribute or a variable may be meant to."""
    tables = [("variables", model.variables), ("attributes", model.attributes), *assignments_of(model)]
    for path, value in ((f"{table}.{name}", value) for table, values in tables for name, value in values.items()):
        if isinstance(value, Normal) and value.mean < MIN_MEAN_OVER_SD * value.sd:
            meant = value.mean + value.shift
            yield Diagnostic(
                Code.TRUNCATED_NORMAL,
                path,
                f"{path} is a normal distribution, which is truncated at {value.shift:g}, so its mean is "
                f"{value.law.mean:.3g} and not {meant:g}.",
                f'To allow less, write {{ dist = "scipy", name = "norm", loc = {meant:g}, scale = {value.sd:g} }}.',
            )


def _sure_amount(model: Model, node: Node, amount: int | Formula) -> float:
    """An amount that some customers do ask for. Rules on the way may keep the largest from coming."""
    if not isinstance(amount, Formula):
        return amount
    is_as_drawn = amount.names.isdisjoint(assigned_names(model)) and node.key not in model.traffic.hidden
    reads_only_attributes = all(leaf.operation != "call" for leaf in amount.tree.leaves())
    if is_as_drawn and reads_only_attributes:
        return max(sample_values(model, amount), default=0)
    return span_of_value(model, amount).low


def _impossible(model: Model, node: Node, path: str, needs: Needs) -> Iterator[Diagnostic]:
    def amount_of(amount: int | Formula) -> float:
        return _sure_amount(model, node, amount)

    pools = short_pools(needs, amount_of, lambda pool: largest_size(model, pool))
    if not pools:
        return
    asked = max(amount_of(amounts.get(pools[0], 0)) for amounts in alternatives_of(needs))
    shortage = f"{math.floor(asked):,} of pool {pools[0]}, which never has more than {largest_size(model, pools[0]):g}"
    if len(pools) > 1:
        shortage = f"more units than the pools {in_words(pools)} ever have"
    yield Diagnostic(
        Code.IMPOSSIBLE_NEEDS,
        path,
        f"{path} can ask for {shortage}. One who does can never start, and holds up the line behind.",
        "Enlarge the pool, limit the amount, or route those customers elsewhere.",
    )


def impossible_needs(model: Model) -> Iterator[Diagnostic]:
    for name, station in model.stations.items():
        for node in flows_of(model).at(name):
            if node.flow.needs:
                yield from _impossible(model, node, node.path_of("needs"), node.flow.needs)
            if station.breakdowns and station.breakdowns.needs:
                yield from _impossible(model, node, f"stations.{name}.breakdowns.needs", station.breakdowns.needs)
