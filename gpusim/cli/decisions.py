"""Commands that choose: a staffing, the best values of some factors, or the best of a grid."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

import gpusim
from gpusim.cli import options as o
from gpusim.cli import parsing
from gpusim.cli.stray_output import stray_output_to_stderr

Look = Annotated[
    str | None,
    Option("-n", "--replications", metavar="N", help="In one look at a candidate. Default: by the model's size."),
]
OBJECTIVE = "A formula of factors and metrics, such as 20 * servers + mean_wait."


@contextlib.contextmanager
def _searching(output: Path | None) -> Iterator[None]:
    """Keeps the solver's own prints out of the answer, and says what an interrupt has left."""
    try:
        with stray_output_to_stderr():
            yield
    except KeyboardInterrupt as stop:
        if saved := getattr(stop, "saved", None):
            print(f"gpusim: stopped; the search so far is saved in {saved}. Go on with --resume.", file=sys.stderr)
        elif output is None:
            print("gpusim: stopped; with -o, the search so far is saved.", file=sys.stderr)
        raise KeyboardInterrupt from None


@o.simulates
def staff(
    model: o.ModelFile,
    options: dict[str, Any],
    station: Annotated[list[str] | None, Option(metavar="NAME", help="Staff this station's servers.")] = None,
    pool: Annotated[list[str] | None, Option(metavar="NAME", help="Staff this pool.")] = None,
    constraint: o.Constraint = None,
    each_interval: Annotated[
        bool, o.switch("--each-interval", "Hold the constraints in every interval, and not only overall.")
    ] = False,
    shifts: Annotated[
        Path | None, Option(metavar="FILE", help="The shifts that may be worked: start, end, breaks, cost, most.")
    ] = None,
    write: Annotated[Path | None, Option(metavar="PLAN.toml", help="Write the staffed model here.")] = None,
    replications: Look = None,
    set_: o.Set = None,
    full: o.Full = False,
    json_: o.Json = False,
) -> None:
    """Find the cheapest staffing that meets some constraints, and confirm it.

    Exits 1 if no plan could be confirmed.

    Example: gpusim staff day.toml --constraint "service_level >= 80%" --each-interval --write plan.toml
    """
    asked: dict[str, Any] = {
        "station": station,
        "pool": pool,
        "constraints": constraint,
        "each_interval": each_interval,
        "shifts": shifts,
    }
    loaded = o.model_to_run(model, set_, options)
    with _searching(options["output"]):
        study = gpusim.staff(loaded, write=write, replications=parsing.count(replications), **asked, **options)
    o.emit(study, json_, full=full)
    raise Exit(0 if study.answer["confirmed"] else 1)


@o.simulates
def optimize(
    model: o.ModelFile,
    options: dict[str, Any],
    factor: o.Factor = None,
    minimize: Annotated[str | None, Option(metavar="FORMULA", help=OBJECTIVE)] = None,
    maximize: Annotated[str | None, Option(metavar="FORMULA", help="The same, to make greatest.")] = None,
    constraint: o.Constraint = None,
    tolerance: Annotated[
        str, Option(metavar="SIZE", help="A difference in the objective that does not matter.")
    ] = "1%",
    replications: Look = None,
    set_: o.Set = None,
    json_: o.Json = False,
) -> None:
    """Find the best values of some factors, where a grid would be too large.

    Example: gpusim optimize callcenter.toml --factor stations.agents.servers=5..40 --minimize "servers + 50 *
    p_abandon"
    """
    asked: dict[str, Any] = {
        "minimize": minimize,
        "maximize": maximize,
        "constraints": constraint,
        "tolerance": tolerance,
    }
    loaded = o.model_to_run(model, set_, options)
    factors = parsing.factors(factor)
    with _searching(options["output"]):
        study = gpusim.optimize(loaded, factors, replications=parsing.count(replications), **asked, **options)
    o.emit(study, json_)


@o.simulates
def sweep(
    model: o.ModelFile,
    options: dict[str, Any],
    factor: o.Factor = None,
    constraint: o.Constraint = None,
    minimize: Annotated[
        list[str] | None, Option(metavar="FORMULA", help=f"{OBJECTIVE} Default: the server time.")
    ] = None,
    maximize: Annotated[list[str] | None, Option(metavar="FORMULA", help="The same, to make greatest.")] = None,
    metric: o.Metric = None,
    replications: o.Count = None,
    set_: o.Set = None,
    full: o.Full = False,
    json_: o.Json = False,
) -> None:
    """Run a grid of variants, and name the best that meets a constraint.

    Example: gpusim sweep callcenter.toml --factor stations.agents.servers=8..14 --constraint "p_abandon <= 3%"
    """
    asked = parsing.given(
        replications=parsing.count(replications), metrics=metric, minimize=minimize, maximize=maximize
    )
    study = gpusim.sweep(
        o.model_to_run(model, set_, options), parsing.factors(factor), constraints=constraint, **asked, **options
    )
    o.emit(study, json_, full=full)
