"""HTML for a notebook's cell, whose styles reach nothing outside it."""

from collections.abc import Iterable

from didfew.report.documents.elements import span_html, table_html
from didfew.report.printed import Block, Paragraph, PrintedTable

# No colour is set for plain text or for the background, so that dark themes stay readable.
_STYLE = """\
.didfew { max-width: 52rem; line-height: 1.45; }
.didfew h2 { font-size: 1.15em; margin: 1em 0 0.3em; }
.didfew h3 { font-size: 1em; margin: 1em 0 0.3em; }
.didfew p { margin: 0.3em 0; }
.didfew dl { display: grid; grid-template-columns: max-content 1fr; gap: 0 1em; margin: 0; }
.didfew dt, .didfew dd { float: none; width: auto; margin: 0; }
.didfew .scroll { overflow-x: auto; }
.didfew table { border-collapse: collapse; margin: 0.6em 0; }
.didfew caption { caption-side: top; text-align: left; font-weight: 600; }
.didfew th, .didfew td { padding: 0.2em 0.7em; text-align: left; }
.didfew .parted { border-top: 3px double; }
.didfew .number { text-align: right; white-space: nowrap; }
.didfew .answer, .didfew .bold { font-weight: 600; }
.didfew .remark, .didfew .note, .didfew .dim { font-size: 0.9em; opacity: 0.85; }
.didfew .mark { padding: 0 0.35em; border: 1px solid #999; border-radius: 3px; }
.didfew .warning, .didfew .yellow, .didfew .red { font-weight: 600; color: #d55e00; }
"""

# MathJax would take two dollar signs in a name or a note for a formula.
_CLASSES = "didfew tex2jax_ignore mathjax_ignore"


def in_notebook(body: str) -> str:
    return f'<div class="{_CLASSES}">\n<style>\n{_STYLE}</style>\n{body}\n</div>'


def blocks_html(blocks: Iterable[Block]) -> str:
    """What the terminal shows, as tables and as paragraphs that flow."""
    parts: list[str] = []
    for block in blocks:
        if isinstance(block, PrintedTable):
            parts += table_html(block, number=str.strip)
        elif isinstance(block, Paragraph):
            parts.append(f"<p>{span_html(block.lead)}{span_html((block.text, block.style))}</p>")
        elif block:
            parts.append(f"<p>{''.join(map(span_html, block))}</p>")
    return "\n".join(parts)
