"""A formula of constant parameters may stand for any number in a model, and is worked out as the model is read.

The model remembers its text, so that changing a parameter changes the number too.
"""

import math
from collections.abc import Mapping
from typing import Any

from gpusim.errors import InputError
from gpusim.formulas.arithmetic import Undefined
from gpusim.formulas.evaluate import is_constant, value_of
from gpusim.formulas.parse import Formula, pointing
from gpusim.formulas.rounding import protected
from gpusim.model.parts.places import Place

Texts = dict[Place, str]


class Folded(float):
    text: str

    def __new__(cls, value: float, text: str) -> "Folded":
        folded = super().__new__(cls, value)
        folded.text = text
        return folded

    def __truediv__(self, divisor: float) -> "Folded":
        return Folded(float(self) / divisor, f"({self.text}) / {divisor!r}")


def fold(value: Any, parameters: Mapping[str, float], *, is_count: bool = False, rounds_down: bool = False) -> Any:
    """Anything but a formula of these parameters is left for validation."""
    try:
        if not isinstance(value, str) or not is_constant(formula := Formula(value), parameters):
            return value
    except InputError:
        return value
    try:
        number = value_of(protected(formula.tree, is_count=is_count), parameters)
    except Undefined as error:
        given = ", ".join(f"{name} = {parameters[name]:g}" for name in sorted(formula.names))
        raise InputError(
            pointing(value, 0, f"the formula {error}{f' with {given}' if given else ''}; mend it")
        ) from None
    return Folded(math.floor(number) if rounds_down else number, value)


def without_texts(tree: Any, texts: Texts, path: Place = ()) -> Any:
    """The tree with plain numbers. Their formulas go into `texts`."""
    if isinstance(tree, Folded):
        texts[path] = tree.text
        return int(tree) if tree.is_integer() and abs(tree) < 2**53 else float(tree)
    if isinstance(tree, Mapping):
        return {key: without_texts(item, texts, (*path, key)) for key, item in tree.items()}
    if isinstance(tree, list):
        return [item if type(item) is float else without_texts(item, texts, (*path, i)) for i, item in enumerate(tree)]
    return tree
