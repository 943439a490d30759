"""What a model might have been, had its data come out differently: the bootstrap of its fits."""

from collections.abc import Callable, Iterator
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

from gpusim.analysis.fitting.distributions import as_empirical
from gpusim.analysis.fitting.exposure import Arrivals
from gpusim.analysis.fitting.families import FAMILIES
from gpusim.analysis.fitting.fit_model import Log
from gpusim.analysis.fitting.patterns import Calendar
from gpusim.analysis.fitting.samples import Sample
from gpusim.errors import InputError
from gpusim.model.model import Model, files_of, with_numbers
from gpusim.model.parts.base import is_number
from gpusim.model.resolving.overrides import value_at

MIN_DAYS = 5  # of each kind, for whole days to be resampled
Draw = Callable[[np.random.Generator], Any]


def _distribution(spec: Any, sample: Sample) -> Draw | None:
    """The model's own parameters move as a refit's do, so that changes made since the fit are kept."""
    if not isinstance(spec, dict):
        return None
    if spec["dist"] == "empirical" and sample.is_cut_short is None:
        scale = np.mean(spec["values"]) / sample.values.mean()
        return lambda rng: spec | as_empirical(scale * rng.choice(sample.values, len(sample.values)))
    is_mixed = spec["dist"] == "mixture" and spec["components"][0] == 0 and isinstance(spec["components"][-1], dict)
    own, atom = (spec["components"][-1], spec["probabilities"][0]) if is_mixed else (spec, 0.0)
    start = (
        {key: own.get(key) for key in signature(FAMILIES[own["dist"]]).parameters} if own["dist"] in FAMILIES else {}
    )
    if not start or not all(map(is_number, start.values())) or len(np.unique(sample.complete)) < 2:
        return None
    center = sample.cells.refit(own["dist"], {key: own[key] for key in start}, atom)

    def draw(rng: np.random.Generator) -> Any:
        refit = sample.cells.resampled(rng).refit(own["dist"], center, atom, 0.05)
        moved = own | {key: own[key] * refit[key] / center[key] for key in refit}
        return spec | {"components": [0, moved]} if is_mixed else moved

    return draw


def _rate(spec: Any, arrivals: Arrivals, calendar: Calendar) -> Draw | None:
    def levels(rates: np.ndarray) -> np.ndarray:
        return (
            np.array(calendar.schedule(arrivals, rates)["values"])
            if isinstance(spec, dict)
            else rates @ arrivals.exposure.sum(axis=0)
        )

    center, kinds = (
        levels(calendar.rates(arrivals)),
        [np.flatnonzero(calendar.kinds == kind) for kind in range(calendar.count)],
    )
    own = np.array(spec["values"] if isinstance(spec, dict) else [spec])
    if own.shape != center.shape or own.dtype.kind not in "if":
        return None

    def draw(rng: np.random.Generator) -> Any:
        if min(len(days) for days in kinds if len(days)) >= MIN_DAYS:
            drawn = np.concatenate([rng.choice(days, len(days)) for days in kinds if len(days)])
            rates = calendar.rates(arrivals, np.bincount(drawn, minlength=len(calendar.kinds)))
        else:
            rates = np.array(
                [
                    rng.poisson(arrivals.counts[days].sum(axis=0))
                    / np.maximum(arrivals.exposure[days].sum(axis=0), 1e-300)
                    for days in kinds
                ]
            )
        values = (own * np.where(center > 0, levels(rates) / np.maximum(center, 1e-300), 1)).tolist()
        return spec | {"values": values} if isinstance(spec, dict) else values[0]

    return draw


def _of_the_log(model: Model) -> Iterator[tuple[str, Draw | None]]:
    if not isinstance(model.fitted.get("log"), str):
        raise InputError("fitted.log: must be the path of the log; run `gpusim fit --write` again")
    folder, data = files_of(model)[-1].parent if files_of(model) else Path(), model.to_dict()
    log = Log(folder / model.fitted["log"], model.fitted)
    for scope, members in log.members().items():
        yield (
            f"{scope}.arrival_rate",
            _rate(value_at(data, f"{scope}.arrival_rate"), log.arrivals.only(members), log.calendar),
        )
        for key, sample in (
            ("service", log.visits.service_sample(members)),
            ("patience", log.visits.patience_sample(members)),
        ):
            if len(sample.complete):
                yield f"{scope}.{key}", _distribution(value_at(data, f"{scope}.{key}"), sample)


def _empirical(tree: Any, path: str) -> Iterator[tuple[str, Draw | None]]:
    if isinstance(tree, dict) and tree.get("dist") == "empirical":
        yield path, lambda rng: tree | {"values": np.sort(rng.choice(tree["values"], len(tree["values"]))).tolist()}
    elif isinstance(tree, dict):
        for key, item in tree.items():
            yield from _empirical(item, f"{path}.{key}" if path else key)


def _changed(model: Model, values: dict[str, Any]) -> Model:
    """A schedule gets only new values, so that it keeps the `per` that it was written with."""
    changes = {}
    for path, value in values.items():
        if isinstance(value, dict) and "at" in value:
            changes[f"{path}.values"] = value["values"]
        else:
            changes[path] = value
    return with_numbers(model, changes)


def resampled_models(model: Model, seed: int, count: int) -> tuple[list[Model], list[str]]:
    """The model of each scenario, and the fitted paths that no longer have the form of their fit.

    All rates of a scenario draw the same days, since a busy day is busy for every class.
    """
    draws = dict(_empirical(model.to_dict(), "")) | (dict(_of_the_log(model)) if model.fitted else {})
    usable = {path: draw for path, draw in draws.items() if draw}
    if not usable:
        raise InputError(
            "resample: the model names no data; make it with `gpusim fit --write`, or use an empirical distribution"
        )
    streams = {path: 0 if path.endswith("arrival_rate") else i + 1 for i, path in enumerate(usable)}
    scenarios = [
        {path: draw(np.random.default_rng([seed, k, streams[path]])) for path, draw in usable.items()}
        for k in range(count)
    ]
    return [_changed(model, values) for values in scenarios], [path for path in draws if path not in usable]
