"""The commands, in their groups."""

from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from gpusim.cli import accuracy, data, decisions, experiments, files, running
from gpusim.version import __version__

GROUPS: dict[str, list[Any]] = {
    "Models": [running.example, running.check, running.schema],
    "Running": [running.run, running.merge, running.replay],
    "Decisions": [decisions.staff, decisions.optimize, decisions.sweep],
    "Results": [files.show, files.plot, files.report, files.export],
    "Accuracy": [accuracy.plan, accuracy.exact, accuracy.verify, accuracy.steady],
    "Experiments": [
        experiments.compare,
        experiments.sensitivity,
        experiments.design,
        experiments.risk,
    ],
    "Real data": [data.fit, data.validate, data.forecast, data.turing_sheet, data.turing_score],
    "This machine": [running.doctor, running.bench],
}


class _PlainHelp:
    """Typer would print "<bool>" beside each flag."""

    def get_params(self, context: Any) -> list[Any]:
        parameters = super().get_params(context)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_PlainHelp, TyperCommand):
    pass


class _Group(_PlainHelp, TyperGroup):
    pass


app = typer.Typer(
    cls=_Group,
    name="gpusim",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Start with: gpusim example mm1k > mm1k.toml && gpusim run mm1k.toml",
)
for group, commands in GROUPS.items():
    for command in commands:
        app.command(cls=_Command, rich_help_panel=group)(command)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"gpusim {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Run millions of replications of a queueing model, and know how far to trust each figure."""
