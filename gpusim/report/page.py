"""Results and studies as HTML: a fragment for notebooks, and a self-contained page."""

import base64
import json
import os
import shlex
from html import escape
from pathlib import Path
from typing import Any

from gpusim.report.tables import TextTable, text_tables
from gpusim.report.views import as_study, byline
from gpusim.results.files import check_writable, write_atomically
from gpusim.results.result import Result
from gpusim.results.study import Study, as_saved

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2127; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1 { margin-bottom: 0; } h2 { border-bottom: 1px solid #ccd; margin-top: 2rem; } h2, h3 { break-after: avoid; }
p, li, h1, h3 { overflow-wrap: anywhere; } .byline { color: #556; margin-top: 0; }
.findings li:first-child { font-weight: 600; }
.warning { background: #fff4dc; border-left: 4px solid #e69f00; padding: .5rem .8rem; }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr)); gap: 1rem; }
img { width: 100%; max-width: 44rem; break-inside: avoid; } .scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .6rem; border-bottom: 1px solid #e3e5ea; text-align: left; }
tr { break-inside: avoid; } .n { text-align: right; } td.n { white-space: nowrap; }
pre { background: #f5f6f8; padding: .8rem; font-size: 12px; white-space: pre-wrap; overflow-wrap: anywhere; }
@media print {
  body { margin: 0; font-size: 11px; } table { font-size: 9px; } th, td { padding: .1rem .3rem; }
  .scroll { overflow: visible; } .plots { grid-template-columns: 1fr 1fr; }
}
"""
MOST_LISTED = 200  # values of one list that the page spells out


def _table(table: TextTable) -> str:
    def line(tag: str, cells: list[str]) -> str:
        kinds = [' class="n"' * numeric for numeric in table.numeric]
        return "<tr>" + "".join(f"<{tag}{k}>{escape(c)}</{tag}>" for k, c in zip(kinds, cells, strict=True)) + "</tr>"

    body = "\n".join(line("td", row) for row in table.rows)
    return (
        f"<h3>{escape(table.title)}</h3><div "
        f'class="scroll"><table><thead>{line("th", table.columns)}</thead><tbody>{body}</tbody></table></div>'
    )


def _findings(study: Study) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in study.findings)
    warnings = "".join(f'<p class="warning"><b>Warning.</b> {escape(text)}</p>' for text in study.warnings)
    paste = f"<pre>{escape(study.answer['paste'])}</pre>" if "paste" in study.answer else ""
    return f'<p class="byline">{escape(byline(study))}</p><ul class="findings">{items}</ul>{warnings}{paste}'


def as_fragment(thing: Result | Study) -> str:
    study = as_study(thing)
    # MathJax would otherwise read a name with dollar signs as a formula.
    body = _findings(study) + "".join(map(_table, text_tables(study, full=False)))
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(study.title)}</b>{body}</div>'


def _model_text(value: Any, depth: int = 0) -> str:
    """JSON with each distribution and list on one line."""
    if isinstance(value, list) and len(value) > MOST_LISTED:
        return f'"({len(value):,} values, kept in the saved file)"'
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    items = [f"{json.dumps(key, ensure_ascii=False)}: {_model_text(item, depth + 1)}" for key, item in value.items()]
    if not any(isinstance(item, dict) for item in value.values()):
        return "{" + ", ".join(items) + "}"
    indent = "\n" + "  " * depth
    return "{" + ",".join(f"{indent}  {item}" for item in items) + indent + "}"


def _reproduce(study: Study) -> str:
    command, settings = study.provenance.get("command"), study.settings
    if study.kind == "run":
        first = study.results[0]._tally.ranges[0][0]
        words = ["gpusim", "run", "model.json", "-n", str(settings["replications"]), "--seed", str(settings["seed"])]
        words += ["--sampling", settings["sampling"]] * (settings["sampling"] != "independent")
        command = shlex.join(words + ["--first-replication", str(first)] * bool(first))
    elif command and "seed" in settings and "--seed" not in command and study.kind != "verify":
        command += f" --seed {settings['seed']}"
    parts = [
        f"<pre>{escape(command)}</pre>"
        if command
        else f"<p>Made from Python, with seed {escape(str(settings.get('seed', 'none')))}.</p>"
    ]
    if study.model:
        parts.append(
            "<p>The model, as <code>model.json</code> (a saved run can also stand in for "
            f"it):</p><pre>{escape(_model_text(study.model.to_dict()))}</pre>"
        )
    made = {
        key: study.provenance[key]
        for key in ("created", "gpusim", "device", "python", "numpy", "scipy")
        if key in study.provenance
    }
    return (
        "".join(parts) + f'<p class="byline">{escape(", ".join(f"{key} {value}" for key, value in made.items()))}</p>'
    )


def write_report(source: Result | Study | str | os.PathLike[str], path: str | os.PathLike[str]) -> None:
    """Writes one HTML page that needs no network: findings, plots, tables, and how to reproduce them."""
    from gpusim.report.plots import figure_bytes, gallery

    check_writable(Path(path))
    study = as_study(thing := as_saved(source))
    images = [
        f'<img alt="{escape(ax.get_title(loc="left"))}" '
        f'src="data:image/svg+xml;base64,{base64.b64encode(figure_bytes(ax, "svg")).decode()}">'
        for ax in gallery(thing)
    ]
    sections = {
        "Plots": f'<div class="plots">{"".join(images)}</div>' * bool(images),
        "Figures": "".join(map(_table, text_tables(study, full=False))),
        "Reproduce it": _reproduce(study),
    }
    body = "".join(f"\n<h2>{title}</h2>{content}" for title, content in sections.items() if content)
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{escape(study.title)}</title><style>{STYLE}</style></head>
<body><h1>{escape(study.title)}</h1>{_findings(study)}{body}</body></html>
"""
    write_atomically(path, page.encode())
