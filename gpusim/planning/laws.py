"""Every distribution in a model, and the quantile tables that they need."""

from collections.abc import Iterator, Mapping

from gpusim.errors import InputError
from gpusim.model.model import Model
from gpusim.model.parts.distributions import Distribution
from gpusim.model.parts.quantile_functions import Law
from gpusim.model.references import assignments_of
from gpusim.planning.quantile_tables import build_table
from gpusim.tally.tables import Table, lost_tails

EXPONENTIAL = Law.continuous("exponential", scale=1, mean=1)


def _other_laws(model: Model) -> Iterator[tuple[str, Law]]:
    values = [(f"{node.path}.arrival_factor", node.flow.arrival_factor) for node in model.nodes]
    for path, assignment in [("variables", model.variables), ("attributes", model.attributes), *assignments_of(model)]:
        values += [(f"{path}.{name}", value) for name, value in assignment.items()]
    yield from ((path, value.law) for path, value in values if isinstance(value, Distribution))
    if any(node.flow.arrival_rate is not None for node in model.nodes):
        yield "arrival_rate", EXPONENTIAL


def tables_of(model: Model, stored: Mapping[str, Table]) -> tuple[dict[str, Table], dict[str, float]]:
    """The tables, and by path the share of each heavy-tailed mean that draws lack."""
    laws, tables = [*model.timed_laws(), *_other_laws(model)], {}
    for path, law in laws:
        for part in law.components:
            try:
                tables[part.shape.key] = stored.get(part.shape.key) or build_table(part.shape)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
        if path.endswith(".arrival_factor") and path.startswith("stations."):
            largest = [c.shift + c.scale * tables[c.shape.key].largest for c in law.components]
            if max(law.values.max(initial=0), *largest, 0) > 1e9 or 0 < law.mean < 1e-3:
                raise InputError(f"{path}: must be a multiplier near 1 (mean over 0.001, never above 1e9); rescale it")
    return dict(sorted(tables.items())), lost_tails(laws, tables)
