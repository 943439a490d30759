"""A digest as text. It is plain unless `styled`."""

import shutil
import textwrap

from gpusim.results.digest import Digest
from gpusim.results.digits import percent
from gpusim.results.display.tables import TextTable, text_tables

BOLD, DIM, YELLOW = "1", "2", "33"
MAX_WARNINGS = 6


def byline(digest: Digest) -> str:
    """How the figures were made, in one line."""
    s, model = digest.settings, digest.model
    parts = [f"{s['replications']:,} replications{' each' * (len(digest.results) > 1)}"] if "replications" in s else []
    parts += [f"{key} {s[key]}" for key in ("seed", "backend") if key in s]
    parts += [f"{s['sampling']} sampling"] if s.get("sampling", "independent") != "independent" else []
    parts += [f"{percent(s['confidence'])} intervals"] if "confidence" in s else []
    if model and model.time_unit:
        parts.append(f"times in {model.time_unit}" + (f" from {model.starts_at}" if model.starts_at else ""))
    return ", ".join(parts)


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


def as_text(digest: Digest, *, full: bool = False, styled: bool = False) -> str:
    def style(text: str, code: str) -> str:
        return f"\x1b[{code}m{text}\x1b[0m" if styled else text

    def paragraph(text: str) -> str:
        return textwrap.fill(text, min(shutil.get_terminal_size().columns, 120)) if styled else text

    warnings = digest.warnings[: None if full else MAX_WARNINGS]
    lines = [style(digest.title, BOLD) + (f": {how}" if (how := byline(digest)) else "")]
    lines += [
        style(paragraph(f"Passed over {name}: {why}"), DIM)
        for name, why in digest.settings.get("passed_over", {}).items()
    ]
    lines += [
        "",
        *map(paragraph, digest.findings),
        *(style(paragraph(f"Warning: {text}"), YELLOW) for text in warnings),
    ]
    lines += (
        [f"There are {more} more warnings; --full shows them."]
        if (more := len(digest.warnings) - len(warnings))
        else []
    )
    if paste := digest.answer.get("paste"):
        lines += ["", paste]
    for table in text_tables(digest, full=full):
        header, *rows = _lines(table)
        lines += ["", style(table.title, BOLD), style(header, DIM), *rows]
    if left_out := digest.answer.get("left_out"):
        lines += ["", style(f"--full also shows {left_out}.", DIM)]
    return "\n".join(lines)
