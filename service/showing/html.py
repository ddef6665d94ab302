"""The parts of a page that has no script and needs nothing else. All text is escaped."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from .fit import Panel

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1100px; margin: auto; padding: 1rem; overflow-wrap: anywhere; }
h2 { font-size: 1.1rem; margin-top: 2rem; }
.panels { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(100%, 15rem), 1fr)); gap: 1rem; }
figure { margin: 0; max-width: 46rem; } img { width: 100%; } figcaption, dt { color: #59636e; }
dl { display: flex; flex-wrap: wrap; gap: 0.5rem 2rem; } dd { margin: 0; }
pre { white-space: pre-wrap; background: #f3f3f3; padding: 0.7rem; }
table { border-collapse: collapse; overflow-wrap: normal; } .table { overflow-x: auto; }
th, td { text-align: left; padding: 0.25rem 0.7rem; border-bottom: 1px solid #ddd; }
.warning { color: #8a5a00; border-left: 3px solid; background: #f3f3f3; padding: 0.5rem 0.8rem; }
"""


def tag(name: str, text: Any, style: str = "") -> str:
    return f"<{name}{f' class={style}' if style else ''}>{escape(str(text))}</{name}>"


def panels(shown: Iterable[Panel]) -> str:
    figures = (
        f'<figure><img alt="{escape(panel.title)}" src="{panel.source}">'
        f"<figcaption>{tag('b', panel.title + '.')} {escape(panel.caption)}</figcaption></figure>"
        for panel in shown
    )
    return f"<div class=panels>{''.join(figures)}</div>"


def terms(values: Mapping[str, Any]) -> str:
    def text(value: Any) -> str:
        return f"{value:.5g}" if isinstance(value, float) else str(value).replace("_", " ")

    pairs = (f"<div>{tag('dt', text(name))}{tag('dd', text(value))}</div>" for name, value in values.items())
    return f"<dl>{''.join(pairs)}</dl>"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def line(kind: str, cells: Sequence[Any]) -> str:
        texts = (f"{cell:.4g}" if isinstance(cell, float) else "" if cell is None else cell for cell in cells)
        return f"<tr>{''.join(tag(kind, text) for text in texts)}</tr>"

    return f"<div class=table><table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table></div>"


def page(title: str, body: Iterable[str]) -> bytes:
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">{tag("title", title)}<style>{_STYLE}</style>'
    )
    return "\n".join([head, tag("h1", title), *body, "</html>"]).encode(errors="replace")
