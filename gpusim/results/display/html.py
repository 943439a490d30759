"""A digest as HTML: the parts of a report, and a fragment for notebooks."""

from html import escape

from gpusim.results.digest import Digest
from gpusim.results.display.tables import TextTable, text_tables
from gpusim.results.display.text import byline


def _table(table: TextTable) -> str:
    def line(tag: str, cells: list[str]) -> str:
        kinds = [' class="n"' * numeric for numeric in table.numeric]
        return "<tr>" + "".join(f"<{tag}{k}>{escape(c)}</{tag}>" for k, c in zip(kinds, cells, strict=True)) + "</tr>"

    body = "\n".join(line("td", row) for row in table.rows)
    return (
        f"<h3>{escape(table.title)}</h3><div "
        f'class="scroll"><table><thead>{line("th", table.columns)}</thead><tbody>{body}</tbody></table></div>'
    )


def tables_html(digest: Digest) -> str:
    return "".join(map(_table, text_tables(digest, full=False)))


def findings_html(findings: list[str], digest: Digest) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in findings)
    paste = f"<pre>{escape(digest.answer['paste'])}</pre>" if "paste" in digest.answer else ""
    return f"<ul>{items}</ul>" * bool(items) + paste


def warnings_html(digest: Digest) -> str:
    return "".join(f'<p class="warning"><b>Warning.</b> {escape(text)}</p>' for text in digest.warnings)


def as_fragment(digest: Digest) -> str:
    body = f"<p>{escape(byline(digest))}</p>{findings_html(digest.findings, digest)}"
    body += warnings_html(digest) + tables_html(digest)
    # MathJax would otherwise read a name with dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(digest.title)}</b>{body}</div>'
