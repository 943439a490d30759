"""From a file of any kind, packed or not, to its grids."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any

from gpusim.data.cells import is_value
from gpusim.data.delimited import read_delimited
from gpusim.data.format import Format
from gpusim.data.grid import SAMPLE, Grid
from gpusim.data.text import decode, read_bytes
from gpusim.data.typed import read_json, read_parquet, read_workbook
from gpusim.errors import InputError, suggest

MAX_UNPACKED = 1 << 30
PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)
Wanted = Sequence[str | int]


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} unpacks to more than the limit of {MAX_UNPACKED >> 30} GiB; split it, or keep fewer columns"
    )


def _unpacked(opener: Callable[[], IO[bytes]], path: Path) -> bytes:
    """Its size is found first, so that too large a file takes no memory."""
    try:
        with opener() as stream:
            size = stream.seek(MAX_UNPACKED + 1)
        with opener() as stream:
            content = stream.read() if size <= MAX_UNPACKED else None
    except DAMAGE as error:
        raise InputError(f"{path} cannot be unpacked ({error}); pack it again") from None
    if content is None:
        raise _too_large(path)
    return content


def _plain(raw: bytes, path: Path, wanted: Wanted, format: Format) -> Grid:
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file; save it as xlsx or CSV")
    if raw.startswith(b"PAR1"):
        return read_parquet(raw, path, MAX_UNPACKED)
    text = decode(raw, path, format.encoding)
    is_json = "".join(text[:200].split()).startswith(('{"', '[{"'))
    return read_json(text, path) if is_json else read_delimited(text, path, wanted, format.delimiter)


def _parts(raw: bytes, path: Path, wanted: Wanted, format: Format) -> dict[str, Callable[[], Grid]]:
    """A workbook's sheets, or an archive's files."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
    except DAMAGE as error:
        raise InputError(f"{path} is not a readable xlsx workbook or zip archive ({error}); save it again") from None
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
        raise _too_large(path)
    if "[Content_Types].xml" in archive.namelist():
        return read_workbook(raw, path)

    def member(name: str) -> Grid:
        return _plain(_unpacked(partial(archive.open, name), path), path / name, wanted, format)

    names = [
        name
        for name in archive.namelist()
        if not (name.endswith("/") or "__MACOSX" in name or Path(name).name.startswith("."))
    ]
    return {name: partial(member, name) for name in names}


def _chosen(parts: dict[str, Callable[[], Grid]], path: Path, sheet: str | int | None) -> dict[str, Grid]:
    asked = str(sheet).strip().lower()
    named = [name for name in parts if asked == name.strip().lower()] or [
        name for i, name in enumerate(parts, 1) if asked == str(i)
    ]
    if sheet is not None and named:
        return {"": parts[named[0]]()}
    if sheet is not None and asked != "all":
        raise InputError(f"{path}: no sheet {sheet!r}; {suggest(sheet, parts)}")
    grids = {
        name: read() for name, read in parts.items() if not Path(name).stem.lower().startswith(("readme", "licen"))
    }
    filled = {name: grid for name, grid in grids.items() if any(any(map(is_value, row)) for row in grid.rows[:SAMPLE])}
    if len(filled) > 1 and sheet is None:
        raise InputError(
            f"{path}: the sheets {', '.join(map(repr, filled))} all hold data; choose one with `sheet`, "
            'or "all" for a day each'
        )
    return filled if filled and sheet is not None else {"": next(iter(filled.values()), Grid([], []))}


def open_grids(path: Path, wanted: Wanted, format: Format) -> dict[str, Grid]:
    """By the name of each sheet if all are taken, and otherwise one with no name."""
    raw = read_bytes(path)
    if opener := next((opener for mark, opener in PACKINGS.items() if raw.startswith(mark)), None):
        raw = _unpacked(lambda: opener(io.BytesIO(raw)), path)
    if raw.startswith(b"PK\x03\x04"):
        return _chosen(_parts(raw, path, wanted, format), path, format.sheet)
    if format.sheet is not None:
        raise InputError(f"sheet: {path} is no workbook or zip archive, so it has no {format.sheet!r}; leave it out")
    return {"": _plain(raw, path, wanted, format)}
