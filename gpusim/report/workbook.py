"""Tables as the sheets of an xlsx workbook."""

import contextlib
import io
import math
import re
import tempfile
from collections.abc import Iterator
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from pandas import DataFrame

from gpusim.errors import InputError
from gpusim.report.characters import writable
from gpusim.results.display.words import Words

MAX_ROWS = 1_048_575
MAX_IN_A_CELL = 32_000
MAX_IN_A_TITLE = 31
KEPT_OF_A_LONG_TEXT = 200
WIDTHS = {"value": 100, "metric": 26}


def _title(name: str) -> str:
    title = re.sub(r"[\[\]:*?/\\\t\n\r]", " ", writable(name))[:MAX_IN_A_TITLE]
    return title.strip("'") or "table"


def _cell(sheet: Any, value: Any, is_share: bool) -> Any:
    """Text stays text, even if it looks like a formula."""
    if not isinstance(value, str | list | dict):
        cell = WriteOnlyCell(sheet, value)
        if is_share:
            cell.number_format = "0.00%"
        return cell
    text = writable(str(value))
    if len(text) > MAX_IN_A_CELL:
        text = f"{text[:KEPT_OF_A_LONG_TEXT]}… (the whole is in the saved file)"
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"
    return cell


def _fill(sheet: Any, frame: DataFrame, words: Words) -> None:
    names = [str(name) for name in frame.columns]
    sheet.freeze_panes = "A2"
    for number, name in enumerate(names, 1):
        sheet.column_dimensions[get_column_letter(number)].width = WIDTHS.get(name, max(len(name), 10) + 2)
    headings = [_cell(sheet, name, False) for name in names]
    for heading in headings:
        heading.font = Font(bold=True)
    sheet.append(headings)

    always_shares = [words.is_share(re.sub("_(low|high)$", "", name)) for name in names]
    shares_by_unit = [
        is_share or name in ("estimate", "low", "high") for name, is_share in zip(names, always_shares, strict=True)
    ]
    has_value = frame.notna() & (frame != math.inf) & (frame != -math.inf)
    for row in frame.astype(object).where(has_value, None).itertuples(index=False):
        shares = shares_by_unit if row[-1] == "share" else always_shares
        sheet.append([_cell(sheet, value, is_share) for value, is_share in zip(row, shares, strict=True)])


@contextlib.contextmanager
def _new_sheet(book: Workbook, name: str) -> Iterator[Any]:
    sheet = book.create_sheet(_title(name))
    try:
        yield sheet
        sheet.close()
    except BaseException:
        # openpyxl writes through two generators. One left open would print a traceback when it is collected.
        for _ in range(2):
            with contextlib.suppress(Exception):
                sheet.close()
        raise


def workbook_bytes(frames: dict[str, DataFrame], words: Words) -> bytes:
    for name, frame in frames.items():
        if len(frame) > MAX_ROWS:
            raise InputError(f"the table {name} has {len(frame):,} rows, more than a sheet holds; export it as CSV")
    book = Workbook(write_only=True)
    buffer = io.BytesIO()
    try:
        for name, frame in frames.items():
            with _new_sheet(book, name) as sheet:
                _fill(sheet, frame, words)
        book.save(buffer)
    except _disk_errors() as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot write the workbook's sheets in {tempfile.tempdir or 'the temporary folder'}: {reason}; "
            "make room there, or set TMPDIR to another folder"
        ) from None
    return buffer.getvalue()


def _disk_errors() -> tuple[type[Exception], ...]:
    """openpyxl writes through lxml where that is installed."""
    try:
        from lxml.etree import SerialisationError
    except ImportError:
        return (OSError,)
    return OSError, SerialisationError
