"""One self-contained page: no request, no script but its own, and every name escaped."""

import base64
import hashlib
import json
from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING, Any, Self

from rtgait.files import Kind, PathLike, atomic
from rtgait.sheet import Sheet, is_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem; color: #1b1b1b }
h2 { font-size: 1.15rem; margin: 2rem 0 .4rem } p, footer { color: #555 } footer { margin-top: 3rem }
section { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .2rem 1.2rem .2rem 0; border-bottom: 1px solid #ddd } img { max-width: 100% }
td { vertical-align: top; overflow-wrap: break-word; max-width: 40rem } td.figure { white-space: nowrap }
canvas { display: block; width: 100%; cursor: grab; touch-action: pan-y; outline: none }
.controls * { margin: 0 .4rem .4rem 0; font: inherit; font-size: .9rem }
.pointer { position: fixed; pointer-events: none; white-space: pre-wrap; overflow-wrap: anywhere; font-size: .8rem;
  width: max-content; max-width: 45vw; background: #fffe; border: 1px solid #999; padding: .3em .6em }
.pointer.wide { max-width: 95vw; line-height: 1.15 }
.legend span { display: inline-block; border-left: 1em solid; padding: 0 1em 0 .3em; line-height: 1; font-size: .9rem }
"""


def _cell(text: str) -> str:
    """Text breaks between words, or within one that no line would hold. A number never breaks."""
    if is_figure(text):
        return f'<td class="figure">{escape(text)}</td>'
    return f"<td>{escape(text)}</td>"


class Page:
    def __init__(self, title: str, sheets: Iterable[Sheet] = ()) -> None:
        self._title, self._parts = escape(title), list[str]()
        self._scripts_allowed = "'none'"
        for sheet in sheets:
            self.sheet(sheet)

    def _section(self, title: str, body: str, note: str) -> Self:
        self._parts.append(
            f"<section><h2>{escape(title)}</h2>{body}{f'<p>{escape(note)}</p>' if note else ''}</section>"
        )
        return self

    def sheet(self, sheet: Sheet) -> Self:
        rows = [[f"<th>{escape(name)}</th>" for name in sheet.header], *([*map(_cell, row)] for row in sheet.cells())]
        body = "".join(f"<tr>{''.join(row)}</tr>" for row in rows if row)
        return self._section(sheet.title, f"<table>{body}</table>", sheet.note)

    def figure(self, title: str, figure: "Figure", note: str = "") -> Self:
        from rtgait.reports.drawing import rendered

        picture = base64.b64encode(rendered(figure)).decode()
        return self._section(title, f'<img alt="{escape(title)}" src="data:image/png;base64,{picture}">', note)

    def interactive(self, title: str, markup: str, script: str, data: Any, note: str = "") -> Self:
        """The page's one script, which finds `data` as JSON in the element `page-data`. Users' text goes only there."""
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        self._scripts_allowed = f"'sha256-{digest}'"
        inert = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
        scripts = f'<script type="application/json" id="page-data">{inert}</script><script>{script}</script>'
        return self._section(title, markup + scripts, note)

    def save(self, path: PathLike) -> None:
        head = (
            '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
            '<meta http-equiv="Content-Security-Policy" '
            f"content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
            f'script-src {self._scripts_allowed}">'
            f"<title>{self._title}</title><style>{_STYLE}</style><h1>{self._title}</h1>"
        )
        foot = "<footer>Made by rtgait, which is research software and not a medical device.</footer></html>"
        with atomic(path, Kind.PAGE) as scratch:
            scratch.write_text("\n".join([head, *self._parts, foot]), encoding="utf-8", errors="replace")
