"""Results and studies as text. It is plain unless `styled`."""

import shutil
import textwrap

from gpusim.report.tables import TextTable, text_tables
from gpusim.report.views import as_study, byline
from gpusim.results.result import Result
from gpusim.results.study import Study

BOLD, DIM, YELLOW = "1", "2", "33"


def _lines(table: TextTable) -> list[str]:
    columns = []
    for name, numeric, *cells in zip(table.columns, table.numeric, *table.rows, strict=True):
        if numeric and any(" ±" in cell or " [" in cell for cell in cells):  # line up on the estimates
            parts = [cell.partition(" ") for cell in cells]
            left, right = (max(len(part[i]) for part in parts) for i in (0, 2))
            cells = [f"{value:>{left}} {rest:<{right}}" for value, _, rest in parts]
        width = max(map(len, [name, *cells]))
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in [name, *cells]])
    return [("  " + "  ".join(line)).rstrip() for line in zip(*columns, strict=True)]


def as_text(thing: Result | Study, *, full: bool = False, styled: bool = False) -> str:
    study = as_study(thing)

    def style(text: str, code: str) -> str:
        return f"\x1b[{code}m{text}\x1b[0m" if styled else text

    def paragraph(text: str) -> str:
        return textwrap.fill(text, min(shutil.get_terminal_size().columns, 120)) if styled else text

    lines = [style(study.title, BOLD) + (f": {how}" if (how := byline(study)) else "")]
    lines += [
        style(paragraph(f"Passed over {name}: {why}"), DIM)
        for name, why in (study.settings.get("passed_over") or {}).items()
    ]
    lines += [
        "",
        *map(paragraph, study.findings),
        *(style(paragraph(f"Warning: {text}"), YELLOW) for text in study.warnings),
    ]
    if paste := study.answer.get("paste"):
        lines += ["", paste]
    for table in text_tables(study, full=full):
        header, *rows = _lines(table)
        lines += ["", style(table.title, BOLD), style(header, DIM), *rows]
    return "\n".join(lines)
