"""The manual's examples, run page by page.

`console` blocks are run, and the output shown must appear in order ("..." skips). `python` blocks are run. A `toml`
block starts with "# NAME.toml", and is saved under that name. `sh` and `py` blocks install things or need a cluster,
and are not run.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run_command(command):
    """In this process, unless it needs a shell for more than sending its output to a file."""
    program, *words = shlex.split(command)
    if program != "gpusim" or {"|", "&&", ";"} & set(words) or "*" in words[-1] or "*." in command:
        env = os.environ | {"PATH": f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"}
        return subprocess.run(command, shell=True, env=env, capture_output=True, text=True)
    if words[-2:-1] != [">"]:
        return cli(*words)
    done = cli(*words[:-2])
    Path(words[-1]).write_text(done.stdout)
    return done


@pytest.mark.parametrize(
    "page", [p for p in PAGES if {kind for kind, _ in blocks(p)} & {"console", "python", "toml"}], ids=lambda p: p.name
)
def test_the_examples_run(page, here):
    names = {}
    for kind, text in blocks(page):
        if kind == "python":
            exec(text, names)
        elif kind == "toml":
            name = re.match(r"# (\S+\.toml)", text)[1]
            (here / name).write_text(text)
            assert cli("check", name).returncode == 0
        elif kind == "console":
            for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text.replace("\\\n", ""), re.MULTILINE):
                done = run_command(command)
                assert done.returncode == 0 and "Traceback" not in done.stderr, f"{command}\n{done.stderr}"
                printed = " ".join(done.stdout.replace("backend cuda", "backend native").split())
                for piece in shown.split("..."):
                    piece = " ".join(piece.split())
                    assert piece in printed, f"{command}\n{done.stdout}"
                    printed = printed.partition(piece)[2] if piece else printed


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)(?:#([^)]*))?\)", page.read_text()):
        assert (path := page.parent / target if target else page).exists(), target
        if anchor:
            assert anchor in [
                title.lower().replace(" ", "-") for title in re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            ]


def test_every_model_key_command_and_public_name_is_documented():
    import gpusim
    from gpusim.cli.app import GROUPS

    manual = "\n".join(page.read_text() for page in PAGES)
    words = [*gpusim.Model.model_fields, *gpusim.Station.model_fields, *gpusim.__all__]
    words += [f"gpusim {command.__name__.replace('_', '-')}" for commands in GROUPS.values() for command in commands]
    assert [word for word in words if not re.search(rf"\b{word}\b", manual)] == []
