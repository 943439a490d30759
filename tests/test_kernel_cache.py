"""Only the user, and root, decide what code is loaded from the kernel cache."""

import os
import stat
from pathlib import Path

import pytest

from gpusim.backends.compiled import cache, compiler

SOURCE = 'extern "C" int answer() { return 42; }'
ME, STRANGER = 1000, 1001


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUSIM_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def load():
    """Returns the path of the library."""
    library = compiler.load_library(compiler.find_compilers()[0], SOURCE)
    assert library.answer() == 42
    return library._name


def pretend_owners(monkeypatch, owners):
    """As a user who is not root, and owns everything but these."""
    real_stat = Path.stat

    def stat_with_owner(path, **options):
        fields = list(real_stat(path, **options))
        fields[stat.ST_UID] = owners.get(path, ME)
        return os.stat_result(fields)

    monkeypatch.setattr(os, "geteuid", lambda: ME)
    monkeypatch.setattr(Path, "stat", stat_with_owner)


def test_a_new_cache_is_private_and_trusted_whatever_the_umask(folder, monkeypatch):
    usual = os.umask(0)
    try:
        first = load()
    finally:
        os.umask(usual)
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    monkeypatch.delattr(compiler, "_build")
    assert load() == first


@pytest.mark.parametrize("mode", [0o777, 0o770, 0o1777])
def test_a_folder_that_others_can_write_to_is_passed_over(folder, caplog, mode):
    load()
    folder.chmod(mode)
    assert load().startswith(str(cache.private_folder()))
    assert f"{folder} can be written by others" in caplog.text


def test_a_library_that_others_can_write_to_is_built_again(folder, caplog):
    os.chmod(load(), 0o666)
    assert not os.stat(load()).st_mode & stat.S_IWOTH
    assert "can be written by others" in caplog.text


@pytest.mark.parametrize(("owner", "is_trusted"), [(ME, True), (cache.ROOT, True), (STRANGER, False)])
def test_only_the_user_and_root_are_trusted(folder, monkeypatch, caplog, owner, is_trusted):
    load()
    (library,) = folder.glob("*-*")
    folder.chmod(0o555)
    pretend_owners(monkeypatch, {folder: owner, library: owner})
    assert (folder in cache.cache_folders()) == is_trusted
    assert (compiler._cached(folder, library.name.split("-")[0]) == library) == is_trusted
    assert ("belongs to another user" in caplog.text) != is_trusted


def test_the_cache_of_cupy_is_held_to_the_same_rules(folder, monkeypatch):
    monkeypatch.setenv("CUPY_CACHE_DIR", str(folder))
    assert cache.cupy_folder() == folder
    (folder / "kernel.cubin").touch()
    (folder / "kernel.cubin").chmod(0o666)
    assert cache.cupy_folder() == cache.private_folder()
    (folder / "kernel.cubin").unlink()
    folder.chmod(0o777)
    assert cache.cupy_folder() == cache.private_folder()
