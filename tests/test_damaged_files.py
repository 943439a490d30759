"""A damaged result is refused: it gives no wrong figure, and it never hangs."""

import os
import random
import signal
import struct
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from support import ROOT, assert_refused, cli, tally_of, wait_until

import gpusim
from gpusim.results.storage import opening
from gpusim.results.storage.seal import SEAL_SIZE

FIXTURES = ROOT / "tests" / "fixtures"
SECTOR = 512
OLD = ["format1_result.h5", "format2_result.h5"]
NEW = "format3_result.h5"

pytestmark = pytest.mark.usefixtures("here")


def content_of(name):
    return bytearray((FIXTURES / name).read_bytes())


def flipped(content, at, bit=0):
    return content[:at] + bytes([content[at] ^ 1 << bit]) + content[at + 1 :]


def zeroed(content, at):
    return content[:at] + bytes(len(content[at : at + SECTOR])) + content[at + SECTOR :]


def with_a_zeroed_heap(name):
    content = content_of(name)
    return zeroed(content, (content.index(b"GCOL") // SECTOR + 1) * SECTOR)


def index_entry(name):
    """Where the place of the first chunk of sums is written, after that chunk's size and its skipped filters."""
    with h5py.File(FIXTURES / name) as file:
        chunk = file["tally/sums"].id.get_chunk_info(0)
    return content_of(name).index(struct.pack("<5Q", *chunk.chunk_offset, 0, chunk.byte_offset))


def assert_damaged(content):
    Path("bad.h5").write_bytes(content)
    with pytest.raises(gpusim.InputError, match=r"bad\.h5 is damaged"):
        gpusim.load_result("bad.h5")


def test_any_damage_to_a_new_file_is_refused_before_hdf5_reads_it(monkeypatch):
    monkeypatch.delattr(opening, "extract")
    good = content_of(NEW)
    rng = random.Random(1)
    ends = [*range(100), *range(len(good) - 100, len(good))]
    for at in [*ends, *rng.sample(range(len(good)), 200)]:
        assert_damaged(flipped(good, at, rng.randrange(8)))
    for at in range(0, len(good), SECTOR):
        if zeroed(good, at) != good:
            assert_damaged(zeroed(good, at))
    for cut in (1, SEAL_SIZE - 1, SEAL_SIZE + 1, len(good) - 9, len(good) - 4):
        assert_damaged(good[:-cut])


def test_a_new_file_without_its_seal_is_held_to_its_other_checksums():
    unsealed = content_of(NEW)[:-SEAL_SIZE]
    assert_damaged(flipped(unsealed, index_entry(NEW) + 13))

    Path("r.h5").write_bytes(content_of(NEW))
    with h5py.File("r.h5", "a") as file:
        file.attrs["note"] = "for the board"
    shown = cli("show", "r.h5", "--json")
    assert shown.stdout == cli("show", FIXTURES / NEW, "--json").stdout
    assert "lost its seal" in shown.stderr
    with h5py.File("r.h5", "a") as file:
        file["tally/sums"][0, 0, 0] += 1
    assert_refused(cli("show", "r.h5"), "damaged", "/tally/sums")


def test_a_study_with_newer_streams_is_told_as_newer():
    Path("s.h5").write_bytes(content_of("format1_study.h5"))
    with h5py.File("s.h5", "a") as file:
        file["runs/1"].attrs["stream_version"] = 99
    assert_refused(cli("show", "s.h5"), "newer gpusim")


@pytest.mark.parametrize("name", OLD)
def test_an_old_file_whose_chunk_is_lost_or_misread_is_refused(name):
    entry = index_entry(name)
    assert_damaged(flipped(content_of(name), entry + 13, 4))
    assert_damaged(flipped(content_of(name), entry - 4))


def test_an_old_study_does_not_lose_its_model_to_a_changed_name():
    content = content_of("format1_study.h5")
    assert_damaged(flipped(content, content.index(b"model\0") + 4))


@pytest.mark.parametrize("name", OLD)
def test_random_damage_to_an_old_file_changes_no_count(name):
    good = content_of(name)
    expected = tally_of(gpusim.load_result(FIXTURES / name))
    rng = random.Random(1)
    for at in rng.sample(range(len(good)), 6):
        for content in (flipped(good, at), zeroed(good, at // SECTOR * SECTOR)):
            Path("bad.h5").write_bytes(content)
            try:
                assert tally_of(gpusim.load_result("bad.h5")) == expected
            except gpusim.InputError as error:
                assert "damaged" in str(error)


@pytest.mark.parametrize("name", [*OLD, NEW])
def test_a_damaged_file_is_moved_aside_when_it_is_run_again(name):
    for number, content in enumerate([with_a_zeroed_heap(name), zeroed(content_of(name), 0)], 1):
        assert_damaged(content)
        assert_refused(cli("run", "mm1k.toml", "-o", "bad.h5", "--resume"), "damaged")
        assert cli("run", "mm1k.toml", "-n", 10, "-o", "bad.h5").returncode == 0
        assert Path(f"bad.damaged-{number}.h5").read_bytes() == content


@pytest.mark.parametrize("fail", [lambda: sum(range(10**15)), lambda: os.kill(os.getpid(), signal.SIGKILL)])
def test_a_hang_or_a_crash_within_hdf5_is_a_refusal(monkeypatch, fail):
    """Like HDF5, `sum` does not come back to Python, so no signal handler runs."""
    monkeypatch.setattr(opening, "extract", lambda content: fail())
    monkeypatch.setattr(opening, "LEAST_SECONDS", 0.01)
    monkeypatch.setattr(opening, "SECONDS_PER_BYTE", 0)
    assert_damaged(content_of(OLD[1]))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_hang_within_hdf5(number):
    script = """import os, gpusim.cli
from gpusim.results.storage import opening
def hang(content):
    os.symlink(str(os.getpid()), "child")
    sum(range(10**15))
opening.extract, opening.LEAST_SECONDS = hang, 120
gpusim.cli.main()"""
    with subprocess.Popen([sys.executable, "-c", script, "show", FIXTURES / OLD[1]]) as job:
        wait_until(Path("child").is_symlink)
        job.send_signal(number)
        assert job.wait(60) == 128 + number
    with pytest.raises(ProcessLookupError):
        os.kill(int(os.readlink("child")), 0)
