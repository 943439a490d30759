"""The command line as one tool. The manual's own commands run in test_manual.py."""

import json
import os
import pty
import signal
import subprocess
import sys

import pytest
from support import COMMAND, MM1K, assert_refused, cli, simulate
from typer.main import get_command

from gpusim.cli.app import app


def test_json_is_the_summary_and_nothing_else(here):
    done = cli(
        "run",
        "mm1k.toml",
        "-n",
        "1e3",
        "--seed",
        1,
        "--backend",
        "native",
        "--confidence",
        "99%",
        "--json",
        "-o",
        "r.h5",
    )
    assert (
        json.loads(done.stdout, parse_constant=pytest.fail) == simulate(MM1K, 1000, confidence=0.99).summary()
        and not done.stderr
    )
    assert cli("show", "r.h5", "--json").stdout == done.stdout
    again = cli("run", "r.h5", "-n", "1000", "--seed", 1, "--confidence", 0.99, "--json")  # from the file alone
    assert json.loads(again.stdout)["stations"] == json.loads(done.stdout)["stations"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run mm1k.toml -n 0", "replications"),
        ("run mm1k.toml -n 1.5", "whole number"),
        ("run mm1k.toml -n 1e99", "whole number"),
        ("run mm1k.toml --seed -1", "seed"),
        ("run mm1k.toml --confidence 95", "between 0 and 1"),
        ("run mm1k.toml --backend gpu", "choose from"),
        ("run mm1k.toml --set servers", "PATH=VALUE"),
        ("run mm1k.toml --set stations.desk.service.mean=nan", "not nan"),
        ("run mm1k.toml --precision 1%", "needs a target"),
        ("run mm1k.toml --resume", "-o"),
        ("run nowhere.toml", "cannot read nowhere.toml"),
        ("sweep mm1k.toml --factor stations.desk.servers=1..99999", "limit"),
        ("sweep mm1k.toml --factor stations.desk.servers=1,2 --metric wait -n 1e14", "no metric"),
        ("example mm1", "did you mean 'mm1k'"),
    ],
)
def test_bad_input_exits_2_with_a_message(here, arguments, words):
    assert_refused(cli(*arguments.split()), words)


def test_help_is_grouped_has_examples_and_imports_nothing_heavy():
    commands = get_command(app).commands
    assert all(
        f"Example: gpusim {name}" in command.help and command.rich_help_panel for name, command in commands.items()
    )
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True)
    assert "Experiments" in done.stdout and not {"numpy", "pydantic", "h5py"} & {
        line.split("|")[-1].strip() for line in done.stderr.splitlines()
    }


@pytest.mark.parametrize("command", ["run", "design", "fit"])
def test_help_names_no_type_beside_a_flag(command):
    assert "--help" in (said := cli(command, "--help").stdout) and "bool" not in said


def test_shell_completion():
    def complete(words):
        env = os.environ | {
            "_GPUSIM_COMPLETE": "complete_bash",
            "COMP_WORDS": words,
            "COMP_CWORD": str(len(words.split()) - 1),
        }
        program = os.path.join(os.path.dirname(sys.executable), "gpusim")
        return subprocess.run([program], env=env, capture_output=True, text=True).stdout.split()

    assert complete("gpusim sw") == ["sweep"] and complete("gpusim run --backend n") == ["native", "numpy"]
    assert complete("gpusim example mm") == ["mm1k"]


def test_a_terminal_gets_a_progress_bar_and_a_pipe_plain_text(here):
    assert "\x1b" not in (piped := cli("run", "mm1k.toml", "-n", 100)).stdout + piped.stderr
    ours, theirs = pty.openpty()
    env = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    job, seen = (
        subprocess.Popen([*COMMAND, "run", "mm1k.toml", "-n", "1e13"], stdout=theirs, stderr=theirs, env=env),
        b"",
    )
    os.close(theirs)
    while b"left" not in seen:
        seen += os.read(ours, 4096)
    job.send_signal(signal.SIGKILL)
    job.wait()
    os.close(ours)
    assert b"/s" in seen


def test_bench_measures_each_backend(here):
    rows = json.loads(cli("bench", "mm1k.toml", "--seconds", 0.02, "--json").stdout)["tables"]["speed"]
    assert {"native", "numpy"} <= {row["backend"] for row in rows} and all(
        row["µs per replication"] > 0 for row in rows
    )


def test_export_gives_simultaneous_bands(here):
    import pandas as pd

    result = simulate(MM1K, 500, output="r.h5")
    assert cli("export", "r.h5", "--table", "states", "--simultaneous", "-o", "s.csv").returncode == 0
    high = pd.read_csv("s.csv")["high"]
    assert high.tolist() == pytest.approx(result.states(simultaneous=True)["high"].tolist())
    assert high.iloc[-1] > result.states()["high"].iloc[-1]
