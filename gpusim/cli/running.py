"""Commands for models, runs and this machine."""

import json
import sys
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import gpusim
from gpusim.cli import options as o
from gpusim.cli import parsing
from gpusim.errors import InputError, RunError

if TYPE_CHECKING:
    from gpusim.model.theory.diagnostics.diagnostic import Diagnostic
from gpusim.examples import example_names, example_text


def example(name: Annotated[str | None, Argument(metavar="[NAME]", autocompletion=example_names)] = None) -> None:
    """Print a shipped model, or list them.

    Example: gpusim example shifts > day.toml
    """
    if name is not None:
        print(example_text(name), end="")
        return
    for known in example_names():
        print(f"{known:16} {example_text(known).splitlines()[0].lstrip('# ')}")


def check(
    model: o.ModelFile,
    set_: o.Set = None,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FLOW.svg|png|pdf", help="Draw the model here.")
    ] = None,
    full: o.Full = False,
    json_: o.Json = False,
) -> None:
    """Validate, explain and draw a model.

    Example: gpusim check day.toml -o flow.svg
    """
    loaded = o.open_model(model, set_)
    if output:
        from gpusim.report.plots import blank_axes, check_plot_path, save_plot

        check_plot_path(output)
    study = gpusim.check(loaded)
    if output:
        save_plot(gpusim.plot(study, ax=blank_axes()), output)
    o.emit(study, json_, full=full)


def schema() -> None:
    """Print the JSON Schema of a model file, for editors.

    Example: gpusim schema > gpusim.schema.json
    """
    from gpusim.model.files.schema import model_schema

    print(json.dumps(model_schema(), indent=2))


def _warn(diagnostics: Iterable["Diagnostic"]) -> None:
    for diagnostic in diagnostics:
        print(f"gpusim: warning: {diagnostic.text}", file=sys.stderr, flush=True)


def _warn_of_overload(model: "gpusim.Model") -> None:
    """Before the run, which an overload can make very long."""
    from gpusim.model.theory.diagnostics.overload import overload_diagnostics

    _warn(islice(overload_diagnostics(model), 3))


@o.simulates
def run(
    model: o.ModelFile,
    options: dict[str, Any],
    replications: o.Count = None,
    set_: o.Set = None,
    precision: o.Precision = None,
    target: o.Target = None,
    spread: Annotated[
        bool, o.switch("--spread", "Also give the good and the bad days: their 5%, 50% and 95% points.")
    ] = False,
    full: o.Full = False,
    json_: o.Json = False,
    shard: Annotated[
        str | None, Option(metavar="I/N", help="Run part I (from 0) of N.", rich_help_panel=o.LONG)
    ] = None,
    first_replication: Annotated[
        str, Option(metavar="K", help="Number the replications from K.", rich_help_panel=o.LONG)
    ] = "0",
) -> None:
    """Simulate a model: a million replications, or until a precision is reached.

    With --precision, -n is the cap (1e8 by default).

    Example: gpusim run mm1k.toml -n 1e6 --seed 1 -o mm1k.h5

    Example: gpusim run mm1k.toml --precision 0.1% --target stations.desk.mean_wait
    """
    loaded, first = o.model_to_run(model, set_, options), parsing.count(first_replication, "first_replication") or 0
    _warn_of_overload(loaded)
    result = gpusim.run(
        loaded,
        parsing.count(replications),
        precision=precision,
        targets=target,
        shard=shard,
        first_replication=first,
        spread=spread,
        **options,
    )
    o.emit(result, json_, full=full)


def merge(
    parts: Annotated[list[Path], Argument(metavar="PART.h5...", show_default=False)],
    output: o.Output = None,
    allow_missing: Annotated[bool, o.switch("--allow-missing", "Merge even if parts are missing.")] = False,
    json_: o.Json = False,
) -> None:
    """Join the shards of a run, in any order.

    Example: gpusim merge part-*.h5 -o all.h5
    """
    from gpusim.results.files import claimed

    with claimed(output, *parts):
        o.emit(gpusim.merge(parts, allow_missing=allow_missing), json_, output)


def replay(
    result: Annotated[
        Path, Argument(metavar="RESULT.h5|MODEL", help="A saved run, or a model with --seed.", show_default=False)
    ],
    replication: Annotated[str, Option(metavar="K", help="Which one, from 0.", show_default=False)],
    output: Annotated[Path | None, Option("-o", "--output", metavar="OUT.csv|xlsx", help="Write the log here.")] = None,
    seed: Annotated[int | None, Option(metavar="N", help="Of the run, when replaying a model.")] = None,
    sampling: Annotated[
        str, Option(help="Likewise.", **o.choices("independent", "antithetic", "stratified"))
    ] = "independent",
    set_: o.Set = None,
    backend: o.Backend = "auto",
    json_: o.Json = False,
) -> None:
    """Print one replication's customer-by-customer log, as CSV.

    Example: gpusim replay mm1k.h5 --replication 999999
    """
    from gpusim.model.theory.diagnostics.collect import diagnose_model
    from gpusim.report.export import check_table_path, csv_text, write_frames

    if output:
        check_table_path(output, result)
    if set_ and seed is None:
        raise InputError("--set is for a model with --seed; a saved run is replayed as it was")
    source = result if seed is None else o.open_model(result, set_, output)
    if isinstance(source, gpusim.Model):
        _warn(diagnose_model(source))
    fault = None
    try:
        log = gpusim.replay(
            source, parsing.count(replication, "replication") or 0, backend=backend, seed=seed, sampling=sampling
        )
    except RunError as error:
        log, fault = error.log, InputError(f"the log ends where this happened: {error.problem}")
    if output:
        write_frames({"log": log}, output)
    if json_ or not output:
        print(log.to_json(orient="records", double_precision=15) + "\n" if json_ else csv_text(log), end="")
    if fault:
        raise fault


def doctor(json_: o.Json = False) -> None:
    """List the backends and prove that each gives the right bits.

    Exits 1 if one gives wrong answers.

    Example: gpusim doctor
    """
    o.emit(study := gpusim.doctor(), json_)
    raise Exit(0 if study.answer["healthy"] else 1)


def bench(
    models: Annotated[
        list[Path] | None, Argument(metavar="[MODEL]...", help="Default: mm1k, callcenter and network.")
    ] = None,
    backend: o.Backend = "auto",
    seconds: Annotated[float, Option(help="How long each timing lasts.")] = 0.5,
    output: o.Output = None,
    json_: o.Json = False,
) -> None:
    """Measure the speed of this machine's backends.

    Example: gpusim bench
    """
    loaded = {str(path): o.open_model(path, None, output) for path in models or ()}
    o.check_output(output)
    o.emit(gpusim.bench(loaded, backend=backend, seconds=seconds), json_, output)
