"""Commands for models, runs and this machine."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import gpusim
from gpusim.cli import options as o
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


def check(model: o.ModelFile, set_: o.Set = None, json_: o.Json = False) -> None:
    """Validate and explain a model without running it.

    Example: gpusim check day.toml
    """
    o.emit(gpusim.check(o.open_model(model, set_)), json_)


def schema() -> None:
    """Print the JSON Schema of a model file, for editors.

    Example: gpusim schema > gpusim.schema.json
    """
    from gpusim.model.schema import model_schema

    print(json.dumps(model_schema(), indent=2))


@o.simulates
def run(
    model: o.ModelFile,
    options: dict[str, Any],
    replications: o.Count = None,
    set_: o.Set = None,
    precision: o.Precision = None,
    target: o.Target = None,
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
    loaded, first = o.open_model(model, set_, options["output"]), o.count(first_replication, "first_replication") or 0
    result = gpusim.run(
        loaded,
        o.count(replications),
        precision=precision,
        targets=target,
        shard=shard,
        first_replication=first,
        **options,
    )
    o.emit(result, json_)


def merge(
    parts: Annotated[list[Path], Argument(metavar="PART.h5...", show_default=False)],
    output: o.Output = None,
    allow_missing: Annotated[bool, Option("--allow-missing", help="Merge even if parts are missing.")] = False,
    json_: o.Json = False,
) -> None:
    """Join the shards of a run, in any order.

    Example: gpusim merge part-*.h5 -o all.h5
    """
    from gpusim.results.files import claimed

    with claimed(output):
        o.emit(gpusim.merge(parts, allow_missing=allow_missing), json_, output)


def replay(
    result: o.ResultFile,
    replication: Annotated[str, Option(metavar="K", help="Which one, from 0.", show_default=False)],
    output: Annotated[Path | None, Option("-o", "--output", metavar="OUT.csv|xlsx", help="Write the log here.")] = None,
    backend: o.Backend = "auto",
    json_: o.Json = False,
) -> None:
    """Print one replication's customer-by-customer log, as CSV.

    Example: gpusim replay mm1k.h5 --replication 999999
    """
    from gpusim.report.export import csv_text, write_frames

    o.check_output(output, result)
    log = gpusim.replay(result, o.count(replication, "replication") or 0, backend=backend)
    if output:
        write_frames({"log": log}, output)
    if json_ or not output:
        print(log.to_json(orient="records", double_precision=15) + "\n" if json_ else csv_text(log), end="")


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
