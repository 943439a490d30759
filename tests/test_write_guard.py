"""What an output may replace, and what becomes of the rest."""

import datetime
import math
import os
import resource
import stat
import subprocess
import threading
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from support import COMMAND, MM1K, assert_refused, cli, cli_process, simulate, tally_of

import gpusim
from gpusim.results import disk, files, locks
from gpusim.runs.progress import Progress

STUDIES = [
    "exact mm1k.toml",
    "plan --probability 0.1 --precision 5%",
    "forecast mm1k.toml --set stations.desk.servers=2 -n 32 --backend numpy",
    "sweep mm1k.toml --factor stations.desk.servers=1,2 -n 32 --checkpoint-every 1e-9",
    "risk mm1k.toml --metric p_loss -n 32 --checkpoint-every 1e-9",
    "optimize mm1k.toml --factor stations.desk.servers=1..2 --minimize mean_wait -n 32",
]
WRITERS = {
    "run mm1k.toml -n 10 -o": "out.h5",
    "merge r.h5 -o": "out.h5",
    "exact mm1k.toml -o": "out.h5",
    "export r.h5 -o": "out.csv",
    "replay r.h5 --replication 0 -o": "out.xlsx",
    "check mm1k.toml -o": "out.svg",
}


def names(folder):
    return sorted(path.name for path in folder.iterdir() if path.name != "mm1k.toml")


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def leave_a_checkpoint(path):
    def interrupt(self, done, *rest):
        if done:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Progress, "update", interrupt)
        simulate(MM1K, 10**12, output=path)


def leave_a_run(path):
    simulate(MM1K, 10, output=path)


def leave_a_newer_file(path):
    leave_a_run(path)
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 99


def leave_a_damaged_file(path):
    leave_a_run(path)
    os.truncate(path, 5000)


@pytest.mark.parametrize("command", STUDIES)
@pytest.mark.parametrize(("leave", "kept"), [(leave_a_run, "r.run-1.h5"), (leave_a_checkpoint, "r.unfinished-1.h5")])
def test_a_study_moves_a_run_aside_and_replaces_a_study(here, command, leave, kept):
    leave("r.h5")
    before = Path("r.h5").read_bytes()
    assert kept in cli(*command.split(), "-o", "r.h5").stderr
    gpusim.load_result("r.h5").save("r.h5")
    assert names(here) == ["r.h5", kept]
    assert Path(kept).read_bytes() == before
    assert isinstance(gpusim.load_result("r.h5"), gpusim.Study)


@pytest.mark.parametrize(
    ("leave", "word"),
    [(leave_a_checkpoint, "unfinished"), (leave_a_newer_file, "newer"), (leave_a_damaged_file, "damaged")],
)
@pytest.mark.parametrize("write", [leave_a_run, lambda path: simulate(MM1K, 10).save(path)])
def test_a_run_replaces_only_what_is_finished_and_understood(here, leave, word, write):
    leave("r.h5")
    before = Path("r.h5").read_bytes()
    write("r.h5")
    write("r.h5")
    assert names(here) == sorted(["r.h5", f"r.{word}-1.h5"])
    assert Path(f"r.{word}-1.h5").read_bytes() == before


def test_a_page_does_not_replace_a_result(here):
    gpusim.exact(MM1K).save("r.h5")
    gpusim.write_report(gpusim.plan(probability=0.1, precision="5%"), "r.h5")
    assert gpusim.load_result("r.kept-1.h5").kind == "exact"


def test_a_job_replaces_its_own_checkpoints(here):
    leave_a_checkpoint("r.h5")
    simulate(MM1K, tally_of(gpusim.load_result("r.h5")).ranges[-1][1] + 1, output="r.h5", resume=True)
    gpusim.steady(MM1K, customers=1e5, seed=1, output="s.h5", checkpoint_every=1e-9)
    with files.claimed("c.h5"):
        for _ in range(2):
            gpusim.Study("checkpoint", "Checkpoint", []).save("c.h5")
        gpusim.exact(MM1K).save("c.h5")
    assert names(here) == ["c.h5", "r.h5", "s.h5"]


def test_shards_can_be_merged_again_as_more_of_them_end(here):
    parts = [simulate(MM1K, 30, shard=(i, 3)) for i in range(3)]
    for done in (1, 2, 3):
        gpusim.merge(parts[:done], allow_missing=True).save("all.h5")
    assert names(here) == ["all.h5"]


@pytest.mark.parametrize(
    "command",
    [
        "plan r.h5 --precision 1% --target mean_wait",
        "staff r.h5 --station desk --constraint mean_wait<=100 -n 32",
        "optimize r.h5 --factor stations.desk.servers=1..2 --minimize mean_wait -n 32",
        "risk r.h5 --metric p_loss -n 32",
    ],
)
def test_only_a_run_resumes_the_run_that_is_its_input(here, command):
    leave_a_run("r.h5")
    assert_refused(cli(*command.split(), "-o", "r.h5", "--resume"), "r.h5")
    assert cli("run", "r.h5", "-n", 20, "-o", "r.h5", "--resume").returncode == 0
    assert names(here) == ["r.h5"]
    assert gpusim.load_result("r.h5").provenance["resumed_at"] == 10


@pytest.mark.parametrize(("command", "name"), WRITERS.items())
def test_a_link_is_followed_and_the_mode_is_kept(here, command, name):
    leave_a_run("r.h5")
    Path("private").write_text("old")
    os.chmod("private", 0o640)
    os.symlink("private", name)
    assert cli(*command.split(), name).returncode == 0
    assert os.readlink(name) == "private"
    assert Path("private").read_bytes() != b"old"
    assert mode("private") == 0o640


def test_a_private_checkpoint_is_never_replaced_by_a_readable_file(here, monkeypatch):
    leave_a_checkpoint("real.h5")
    os.chmod("real.h5", 0o600)
    os.symlink("real.h5", "r.h5")
    modes_when_made = []
    inherit = disk._inherit_access

    def watch(new, old):
        modes_when_made.append(mode(new))
        inherit(new, old)

    monkeypatch.setattr(disk, "_inherit_access", watch)
    leave_a_run("r.h5")
    assert os.path.islink("r.h5")
    assert {*modes_when_made, mode("real.h5"), mode("real.unfinished-1.h5")} == {0o600}


@pytest.mark.parametrize(("command", "name"), WRITERS.items())
def test_a_path_that_another_job_holds_is_refused(here, command, name):
    leave_a_run("r.h5")
    with locks.locked(here / name):
        assert_refused(cli(*command.split(), name), "another job")
    assert names(here) == ["r.h5"]


def test_another_thread_is_another_job(here):
    errors = []

    def save():
        with pytest.raises(gpusim.InputError) as error:
            gpusim.exact(MM1K).save("r.h5")
        errors.append(error)

    with files.claimed("r.h5"):
        thread = threading.Thread(target=save)
        thread.start()
        thread.join()
    assert errors[0].match("another job")


@pytest.mark.parametrize("denied", [[os.O_RDWR], [os.O_RDWR, os.O_RDONLY]])
def test_a_lock_that_another_user_left_stops_nobody(here, monkeypatch, denied):
    Path(".r.h5.lock").touch()
    real_open = os.open

    def as_another_user(path, flags, *rest, **options):
        if str(path).endswith(".lock") and not flags & os.O_EXCL and flags & os.O_ACCMODE in denied:
            raise PermissionError(13, "Permission denied")
        return real_open(path, flags, *rest, **options)

    monkeypatch.setattr(os, "open", as_another_user)
    leave_a_run("r.h5")
    assert gpusim.load_result("r.h5").replications == 10


def test_what_a_killed_job_left_is_cleared_away(here):
    for name in (".r[1].h5.lock", ".r[1].h5.0123abcd.part", ".other.h5.0123abcd.part"):
        Path(name).touch()
    leave_a_run("r[1].h5")
    assert names(here) == [".other.h5.0123abcd.part", "r[1].h5"]


def test_two_outputs_cannot_be_one_file_through_a_link(here):
    os.symlink(".", "here")
    Path("log.csv").write_text("1\n2\n")
    assert_refused(cli("fit", "log.csv", "--write", "m.toml", "-o", "here/m.toml"), "both")
    assert_refused(cli("turing-sheet", "mm1k.toml", "--data", "log.csv", "-o", "a", "--key", "here/a"), "both")


def test_a_loop_of_links_is_refused(here):
    os.symlink("r.h5", "r.h5")
    assert_refused(cli("run", "mm1k.toml", "-n", "1e14", "-o", "r.h5"), "cannot write r.h5")


def test_a_full_disk_is_a_plain_error(here):
    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    leave_a_checkpoint("r.h5")
    assert_refused(cli_process("export", "r.h5", "-o", "r.xlsx", preexec_fn=little_room), "cannot write", "room")
    assert_refused(cli_process("exact", "mm1k.toml", "-o", "r.h5", preexec_fn=little_room), "cannot write r.h5")
    assert names(here) == ["r.h5"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("command", ["example mm1k", "schema"])  # shorter and longer than a buffer
def test_a_full_standard_output_is_a_plain_error(command):
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, *command.split()], stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1
    assert "cannot write the output: No space left" in done.stderr


def test_any_text_can_be_exported(here):
    text = "early\vlate\x1b\0\ud800\uffff"
    rows = [{text: text, "long": "x" * 40_000, "list": [1, 2]}]
    model = MM1K.with_values({"fitted": {"note": text}})
    study = gpusim.Study("check", text, [text], tables={f"'{text}": rows}, warnings=[text], model=model)
    study.save("s.h5")
    for command, name in (("export", "s.xlsx"), ("export", "s.csv"), ("report", "s.html")):
        assert cli(command, "s.h5", "-o", name).returncode == 0
    heading, row = openpyxl.load_workbook("s.xlsx").worksheets[0].values
    assert heading[0] == row[0] == "early late  ? "
    assert row[1].endswith("(the whole is in the saved file)")
    assert "early late" in Path("s.csv").read_text()


def test_notes_in_a_model_are_stored_as_text(here):
    notes = {"on": datetime.date(2024, 5, 13), "more": [{"at": datetime.time(8)}, math.nan, -math.inf, None, 10**400]}
    simulate(MM1K.with_values({"fitted": notes}), output="r.h5")
    stored = gpusim.load_result("r.h5").model.fitted
    assert stored == {"on": "2024-05-13", "more": [{"at": "08:00:00"}, "nan", "-inf", None, 10**400]}
    gpusim.export("r.h5", "r.xlsx")
    assert MM1K.with_values({"fitted": {"who": {1}, "at": np.arange(2)}}).fitted == {"who": "{1}", "at": [0, 1]}
