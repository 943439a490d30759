"""Commands that run several variants of a model."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import gpusim
from gpusim.cli import options as o
from gpusim.cli import parsing
from gpusim.errors import InputError


def _common(replications: str | None, metric: list[str] | None, options: dict[str, Any]) -> dict[str, Any]:
    return parsing.given(replications=parsing.count(replications), metrics=metric) | options


@o.simulates
def compare(
    models: Annotated[list[Path], Argument(metavar="MODEL...", show_default=False)],
    options: dict[str, Any],
    set_: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="PATH=VALUE",
            help="With one model, each --set is a variant (join changes with ;). With several, it changes all.",
        ),
    ] = None,
    metric: o.Metric = None,
    goal: Annotated[str | None, Option(help="Which way the first metric is better.", **o.choices("min", "max"))] = None,
    replications: o.Count = None,
    json_: o.Json = False,
) -> None:
    """Compare variants on common random numbers, and name the best.

    Example: gpusim compare mm1k.toml --set stations.desk.servers=2 --set stations.desk.service.mean=50
    """
    changes = [parsing.split_list(text, ";") for text in set_ or ()]
    if len(set(models)) < len(models):
        raise InputError("a model file is named twice; name each once")
    if len(models) == 1:
        variants = {"base": o.model_to_run(models[0], None, options)}
        variants |= {";".join(change): o.open_model(models[0], change) for change in changes}
    else:
        variants = {
            str(path): o.open_model(path, [text for change in changes for text in change], options["output"])
            for path in models
        }
    o.emit(gpusim.compare(variants, goal=goal, **_common(replications, metric, options)), json_)


@o.simulates
def sensitivity(
    model: o.ModelFile,
    options: dict[str, Any],
    factor: Annotated[list[str] | None, Option(metavar="PATH=MIN,MAX", help="A model value and its range.")] = None,
    threshold: Annotated[
        str | None, Option(metavar="PERCENT", help="For significance. Default: by the paired interval.")
    ] = None,
    metric: o.Metric = None,
    replications: o.Count = None,
    set_: o.Set = None,
    json_: o.Json = False,
) -> None:
    """Rank parameters by how much each moves the responses.

    Example: gpusim sensitivity mm1k.toml --factor stations.desk.service.mean=90,110 --factor stations.desk.servers=1,3
    """
    loaded, common = o.model_to_run(model, set_, options), _common(replications, metric, options)
    limit = None if threshold is None else parsing.share(threshold.removesuffix("%"), "threshold")
    o.emit(gpusim.sensitivity(loaded, parsing.factors(factor, ranges=False), threshold=limit, **common), json_)


@o.simulates
def design(
    model: o.ModelFile,
    options: dict[str, Any],
    factor: o.Factor = None,
    fraction: Annotated[int, Option(metavar="P", help="Run the 2^(k-P) fraction of a two-level design.")] = 0,
    interactions: Annotated[bool, o.switch("--interactions/--no-interactions", "Fit two-factor interactions.")] = True,
    quadratic: Annotated[bool, o.switch("--quadratic", "Fit squares; needs three levels.")] = False,
    center: Annotated[bool, o.switch("--center", "Add a center point.")] = False,
    metric: o.Metric = None,
    replications: o.Count = None,
    set_: o.Set = None,
    json_: o.Json = False,
) -> None:
    """Run a factorial design, and fit a regression metamodel.

    Example: gpusim design mm1k.toml --factor stations.desk.servers=1,2 --factor stations.desk.discipline=fifo,lifo
    """
    loaded, common = o.model_to_run(model, set_, options), _common(replications, metric, options)
    terms: dict[str, Any] = {
        "fraction": fraction,
        "interactions": interactions,
        "quadratic": quadratic,
        "center": center,
    }
    o.emit(gpusim.design(loaded, parsing.factors(factor), **terms, **common), json_)


@o.simulates
def risk(
    model: o.ModelFile,
    options: dict[str, Any],
    level: Annotated[int | None, Option(help="The chance that more than this many ever wait.")] = None,
    station: o.Station = None,
    uncertain: Annotated[
        list[str] | None, Option(metavar="PATH=DISTRIBUTION", help="A model value that is itself uncertain.")
    ] = None,
    resample: Annotated[
        bool, o.switch("--resample", "Carry the error of the model's fits through, by resampling their data.")
    ] = False,
    scenarios: Annotated[int, Option(help="Draws of the uncertain values.")] = 200,
    metric: o.Metric = None,
    replications: o.Count = None,
    set_: o.Set = None,
    json_: o.Json = False,
) -> None:
    """Rare events, and the spread that uncertain parameters cause.

    Example: gpusim risk callcenter.toml --level 25

    Example: gpusim risk callcenter.toml --uncertain 'stations.agents.arrival_rate={dist="uniform",low=2,high=3}'
    """
    loaded, common = o.model_to_run(model, set_, options), _common(replications, metric, options)
    unknowns = parsing.assignments(uncertain, "--uncertain")
    o.emit(
        gpusim.risk(
            loaded, level=level, station=station, uncertain=unknowns, resample=resample, scenarios=scenarios, **common
        ),
        json_,
    )
