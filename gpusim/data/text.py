"""Bytes to text: the one place that decides a file's encoding."""

import codecs
from pathlib import Path

from gpusim.data.inputs import note_input
from gpusim.errors import InputError

MAX_BYTES = 2**31
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    note_input(path)
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is larger than the limit of 2 GiB; split it, or keep fewer columns")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}; check the path") from None


def _detect(raw: bytes) -> str:
    for mark, encoding in MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    for zeros, others, encoding in ((head[1::2], head[::2], "utf-16-le"), (head[::2], head[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        return _legacy(raw)
    return "utf-8"


def _legacy(raw: bytes) -> str:
    """Digits and separators are the same in every code page, so only names depend on this choice."""
    lines = b"\n".join(line for line in raw[: 1 << 22].splitlines() if not line.isascii())
    letters = [byte for byte in lines if byte > 127 or chr(byte).isalpha()]
    if sum(byte > 127 for byte in letters) < len(letters) / 2 and not set(raw) & {0x81, 0x8D, 0x8F, 0x90, 0x9D}:
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(lines, cp_exclusion=["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_8"]).best()
    return best.encoding if best else "latin-1"


def decode(raw: bytes, path: Path, encoding: str | None = None) -> str:
    encoding = encoding or _detect(raw)
    try:
        text = raw.decode(encoding)
    except LookupError:
        raise InputError(f"encoding: {encoding!r} is not known; use a name such as cp1252 or utf-8") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not valid {encoding} at byte {error.start}; save it again as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    return decode(read_bytes(path), path)
