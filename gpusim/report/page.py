"""A self-contained page for someone who must decide: the question, the answer and a picture, and then the details."""

import base64
import json
import os
import shlex
from dataclasses import replace
from html import escape
from typing import Any

from gpusim.report.characters import writable
from gpusim.results.digest import Digest
from gpusim.results.display.html import findings_html, tables_html, warnings_html
from gpusim.results.display.tables import metrics_in
from gpusim.results.display.text import byline
from gpusim.results.display.views import digest_of
from gpusim.results.display.words import Words
from gpusim.results.files import check_output, write_atomically
from gpusim.results.loading import Saved, as_saved, paths_behind
from gpusim.results.result import Result, record_of
from gpusim.results.study import Study

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2127; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1 { margin-bottom: 0; } h2 { border-bottom: 1px solid #ccd; margin-top: 2rem; } h2, h3 { break-after: avoid; }
p, li, h1, h3 { overflow-wrap: anywhere; } .byline { color: #556; margin-top: 0; }
.question { font-size: 1.1rem; color: #445; margin: 1rem 0 .3rem; } dt { font-weight: 600; } dd { margin: 0 0 .4rem; }
.answer { font-size: 1.25rem; font-weight: 600; line-height: 1.35; margin-top: 0; }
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
MAX_LISTED = 200  # values of one list that the page spells out
MAX_TABLES = 30


def _model_text(value: Any, depth: int = 0) -> str:
    """JSON with each distribution and list on one line."""
    if isinstance(value, list) and len(value) > MAX_LISTED:
        return f'"({len(value):,} values, kept in the saved file)"'
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    items = [f"{json.dumps(key, ensure_ascii=False)}: {_model_text(item, depth + 1)}" for key, item in value.items()]
    if not any(isinstance(item, dict) for item in value.values()):
        return "{" + ", ".join(items) + "}"
    indent = "\n" + "  " * depth
    return "{" + ",".join(f"{indent}  {item}" for item in items) + indent + "}"


def _reproduce(study: Digest) -> str:
    command, settings = study.provenance.get("command"), study.settings
    if study.kind == "run":
        first = record_of(study.results[0]).tally.ranges[0][0]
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


def _images(thing: Result | Study) -> list[str]:
    from gpusim.report.plots import figure_bytes, gallery

    return [
        f'<img alt="{escape(ax.get_title(loc="left"))}" '
        f'src="data:image/svg+xml;base64,{base64.b64encode(figure_bytes(ax, "svg")).decode()}">'
        for ax in gallery(thing)
    ]


def _glossary(digest: Digest, words: Words) -> str:
    terms = [
        f"<dt>{escape(words.name(path) or words.short(path))}</dt>"
        f"<dd>{escape(words.sentence(words.meaning(path)))}.</dd>"
        for path in metrics_in(digest)
    ]
    interval = (
        "<dt>±</dt><dd>How far the figure may be off through simulating only so many days. "
        "It does not cover errors in the model.</dd>"
    )
    return f"<dl>{''.join(terms)}{interval}</dl>" * bool(terms)


def _opening(digest: Digest, words: Words) -> tuple[str, str]:
    """The question with its answer, and the other findings."""
    question = digest.answer.get("question") or ("How does this system perform?" if digest.kind == "run" else "")
    answer, *others = [words.sentence(words.without_paths(text)) for text in digest.findings] or [""]
    asked = f'<p class="question">{escape(words.without_paths(question))}</p>' * bool(question)
    return f'{asked}<p class="answer">{escape(answer)}</p>{warnings_html(digest)}', findings_html(others, digest)


def write_report(source: Saved, path: str | os.PathLike[str], *, title: str | None = None) -> None:
    """Writes one HTML page that needs no network: the answer, plots, tables, and how to reproduce them."""
    check_output(path, *paths_behind(source))
    thing = as_saved(source)
    digest = thing if isinstance(thing, Study) else replace(digest_of(record_of(thing)), results=[thing])
    words, images, heading = Words(digest.model), _images(thing), escape(title or digest.title)
    opening, findings = _opening(digest, words)
    shown = Digest(digest.kind, "", [], tables=dict(list(digest.tables.items())[:MAX_TABLES]), model=digest.model)
    left_out = len(digest.tables) - MAX_TABLES
    more = f"<p>{left_out:,} more tables are in the saved file.</p>" if left_out > 0 else ""
    sections = {
        "More plots": f'<div class="plots">{"".join(images[1:])}</div>' if images[1:] else "",
        "Figures": tables_html(shown) + more,
        "What the figures mean": _glossary(shown, words),
        "Reproduce it": f"<p>{escape(byline(digest))}</p>{_reproduce(digest)}",
    }
    body = "".join(f"\n<h2>{name}</h2>{content}" for name, content in sections.items() if content)
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{heading}</title><style>{STYLE}</style></head>
<body><h1>{heading}</h1>{opening}{"".join(images[:1])}{findings}{body}</body></html>
"""
    write_atomically(path, writable(page).encode())
