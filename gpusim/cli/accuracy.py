"""Commands for precision, exact solutions and the long run."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import gpusim
from gpusim.cli import options as o
from gpusim.cli import parsing

Z = Annotated[float | None, Option("--z", help="A normal quantile, in place of a confidence level.")]


@o.simulates
def plan(
    options: dict[str, Any],
    model: Annotated[Path | None, Argument(metavar="[MODEL]", help="Plan by a pilot run of this model.")] = None,
    probability: Annotated[
        str | None, Option(metavar="P", help="Plan by formula, for a probability of this size.")
    ] = None,
    precision: o.Precision = None,
    replications: o.Count = None,
    target: o.Target = None,
    z: Z = None,
    pilot: Annotated[str, Option(metavar="N", help="Replications in the pilot.")] = "4096",
    set_: o.Set = None,
    json_: o.Json = False,
) -> None:
    """How many replications a precision takes, or what precision -n gives.

    Example: gpusim plan --probability 0.1 --precision 5% --confidence 99%

    Example: gpusim plan mm1k.toml --precision 0.01% --target mean_wait
    """
    loaded = o.model_to_run(model, set_, options) if model else None
    chance = None if probability is None else parsing.share(probability, "probability")
    sizes = parsing.given(replications=parsing.count(replications), pilot=parsing.count(pilot, "pilot"))
    o.emit(gpusim.plan(loaded, probability=chance, precision=precision, targets=target, z=z, **sizes, **options), json_)


def exact(model: o.ModelFile, set_: o.Set = None, output: o.Output = None, json_: o.Json = False) -> None:
    """Solve Erlang's equations for one Markov station.

    Example: gpusim exact mm1k.toml
    """
    o.emit(gpusim.exact(o.open_model(model, set_, output)), json_, output)


def verify(
    result: o.ResultFile,
    state: Annotated[int | None, Option(help="The number present whose deviation is shown.")] = None,
    z: Z = 3,
    alpha: Annotated[float, Option(help="The chance that a right simulator fails.")] = 0.01,
    output: o.Output = None,
    json_: o.Json = False,
) -> None:
    """Hold a result against the exact solution.

    Exits 1 if they differ.

    Example: gpusim verify mm1k.h5
    """
    o.check_output(output, result)
    o.emit(study := gpusim.verify(result, state=state, alpha=alpha, **parsing.given(z=z)), json_, output)
    raise Exit(0 if study.answer["agrees"] else 1)


@o.simulates
def steady(
    model: o.ModelFile,
    options: dict[str, Any],
    method: Annotated[
        str, Option(help="How to estimate.", **o.choices("replications", "batches", "regenerative"))
    ] = "replications",
    customers: Annotated[str, Option(metavar="N", help="Station visits to spend on the estimates.")] = "1e7",
    replications: o.Count = None,
    warmup: Annotated[float | None, Option(metavar="TIME", help="Default: found from the transient.")] = None,
    tolerance: Annotated[float, Option(help="How near its limit each state probability must stay.")] = 0.01,
    set_: o.Set = None,
    json_: o.Json = False,
) -> None:
    """Check stability, measure the transient, and estimate the long run.

    Example: gpusim steady network.toml --method batches --customers 1e8
    """
    sizes = parsing.given(customers=parsing.count(customers, "customers"), replications=parsing.count(replications))
    loaded = o.model_to_run(model, set_, options)
    o.emit(gpusim.steady(loaded, method=method, warmup=warmup, tolerance=tolerance, **sizes, **options), json_)
