"""Theory is worked out once for a model, however many results ask for it."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

from gpusim.model.model import Model

Answer = TypeVar("Answer")


def once_per_model(function: Callable[[Model], Answer]) -> Callable[[Model], Answer]:
    key = f"{function.__module__}.{function.__name__}"

    @wraps(function)
    def remembered(model: Model) -> Answer:
        if key not in model.kept:
            model.kept[key] = function(model)
        return model.kept[key]

    return remembered
