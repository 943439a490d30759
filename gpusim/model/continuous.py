"""Which of a model's variables and attributes take values on a continuous scale."""

from gpusim.formulas.parse import Formula
from gpusim.formulas.rounding import is_continuous
from gpusim.model.parts.distributions import Distribution
from gpusim.model.parts.top_level import Keys
from gpusim.model.references import assignments_of


def continuous_names(model: Keys) -> set[str]:
    """Those that are drawn from a continuous distribution, or worked out from such a draw."""
    steps = [*model.variables.items(), *model.attributes.items()]
    for _, assignment in assignments_of(model):
        steps += assignment.items()
    names = {name for name, value in steps if isinstance(value, Distribution) and value.law.components}
    while True:
        derived = {name for name, value in steps if isinstance(value, Formula) and is_continuous(value.tree, names)}
        if derived <= names:
            return names
        names |= derived
