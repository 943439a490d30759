"""The wheel, a git URL and the Dockerfile's steps, outside the checkout."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import zipfile

import pytest
from support import MM1K, ROOT, exhaustive, need_program, simulate, wait_until

RUN = ["run", "m.toml", "-n", "500", "--seed", "1", "--backend", "native", "--json"]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def copy_sources(folder, names=("pyproject.toml", "README.md", "gpusim", "kernels")):
    folder.mkdir(exist_ok=True)
    for name in names:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, folder)
    return folder


def assert_runs(command, folder, **options):
    (folder / "m.toml").write_text(run(*command, "example", "mm1k", cwd=folder, **options))
    assert (
        json.loads(run(*command, *RUN, cwd=folder, **options))["stations"] == simulate(MM1K, 500).summary()["stations"]
    )


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_installs_and_runs_with_its_kernels(tmp_path, source):
    sources = copy_sources(tmp_path / "sources")
    if source == "wheel":
        # By way of the source archive. The git install fetches the build's requirements afresh.
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, sources)
        (target,) = tmp_path.glob("*.whl")
        assert {name.split("/")[0].split("-")[0] for name in zipfile.ZipFile(target).namelist()} == {"gpusim"}
    else:
        git = [need_program("git"), "-C", sources, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], ["commit", "-m", "Test"]):
            run(*git, *step)
        target = f"git+{sources.as_uri()}"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", tmp_path / "site", target)
    shutil.rmtree(sources)
    # -S skips the .pth file of an editable install, so the checkout cannot be reached.
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])}
    assert_runs([sys.executable, "-S", "-m", "gpusim"], tmp_path, env=env)


@exhaustive
def test_the_dockerfiles_install_step_and_entry_point(tmp_path):
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
    sources = copy_sources(
        tmp_path / "src", [name for line in re.findall(r"^COPY (.*) \S+$", text, re.MULTILINE) for name in line.split()]
    )
    (install,) = re.findall(r"^RUN (python -m venv .*)$", text, re.MULTILINE)
    path = f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}"
    run(
        "bash",
        "-ec",
        install.replace("/opt/gpusim", str(tmp_path / "opt")),
        cwd=sources,
        env=os.environ | {"PATH": path, "PIP_NO_COMPILE": "0"},
    )
    shutil.rmtree(sources)

    entry, data = json.loads(re.findall(r"^ENTRYPOINT (.*)$", text, re.MULTILINE)[0]), tmp_path / "data"
    data.mkdir()
    # No home, no user name, and no temporary folder but the working one.
    env = {
        "PATH": f"{tmp_path}/opt/bin:/usr/bin:/bin",
        "HOME": "/proc/none",
        "TMPDIR": str(data),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    assert_runs(entry, data, env=env)
    job = subprocess.Popen([*entry, *RUN, "-n", "1e13", "-o", "r.h5", "--checkpoint-every", "0.1"], cwd=data, env=env)
    wait_until((data / "r.h5").exists)
    job.terminate()
    assert job.wait() == 128 + signal.SIGTERM and sorted(os.listdir(data)) == ["m.toml", "r.h5"]
