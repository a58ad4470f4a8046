"""The parts of a page. All that takes text escapes it; a page runs only our script, and fetches nothing."""

import base64
import hashlib
import html
from collections.abc import Iterable, Sequence

from torchvqa.core.notes import Note
from torchvqa.core.text import printable
from torchvqa.tables.plots import colour as colour
from torchvqa.tables.sheets import Sheet
from torchvqa.version import __version__

_STYLE = """
:root { color-scheme: light dark; --line: #8884; --soft: color-mix(in srgb, currentColor 68%, transparent) }
body { font: 15px/1.45 system-ui, sans-serif; margin: 0 auto; padding: 1rem; max-width: 72rem }
h1 { font-size: 1.5rem; margin: .3rem 0 } h2 { font-size: 1.15rem; margin: 1.8rem 0 .5rem }
h3 { font-size: 1rem; margin: 1rem 0 .3rem } h1, h3, p, li, figcaption { overflow-wrap: anywhere }
.scroll { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .7rem; border-bottom: 1px solid var(--line); text-align: right; white-space: nowrap }
@media (max-width: 30rem) { table { font-size: .85rem } th, td { padding: .3rem .4rem } }
.text { text-align: left } .warning { color: #c9441a } .soft, figcaption { color: var(--soft) }
.grid { display: grid; gap: .6rem 1rem }
.grid { grid-template-columns: repeat(auto-fit, minmax(min(100%, 20rem), 1fr)) }
.wide { grid-template-columns: repeat(auto-fill, minmax(min(100%, 28rem), 1fr)) }
.wide .chart { height: 17rem } .point { border: 0; background: none }
.lead { font-size: 1.2rem; font-weight: 600 } figure { margin: 0 } figcaption { font-size: .85rem }
.chart { position: relative; height: 13rem; margin: .6rem 1rem 2.8rem 3.4rem; font-size: .75rem }
.chart svg { width: 100%; height: 100%; overflow: visible; fill: none; stroke-linecap: round }
.chart path { vector-effect: non-scaling-stroke; stroke-linejoin: round }
.chart span { position: absolute; color: var(--soft); white-space: nowrap }
.chart .y { right: 100%; transform: translate(-.4rem, -50%) }
.chart .x { top: 100%; transform: translate(-50%, .2rem) } .chart .name { left: 50%; margin-top: 1.1rem }
.key span { display: inline-block; margin-right: 1rem } .chart .label { transform: translateY(-50%) }
.point { position: absolute; width: 18px; height: 18px; margin: -9px; padding: 5px }
.point::before { content: ""; display: block; height: 8px; border-radius: 50%; background: currentColor }
.chart .tip { display: none; z-index: 1; inset: auto 0 100% -3rem; padding: .2rem .4rem; white-space: normal }
.chart .tip { overflow-wrap: anywhere; pointer-events: none; color: Canvas; background: CanvasText }
.point:hover + .tip, .chart:not(:has(.point:hover)) .point:focus + .tip { display: block }
"""


def text(value: object) -> str:
    """Any value as text in a page."""
    return html.escape(printable(str(value)))


def page(
    title: str, subtitle: str, parts: Iterable[str], lead: str = "", style: str = "", script: str = ""
) -> str:
    """A whole document, which starts with the `lead`."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    if script:
        policy += (
            f"; script-src 'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
        )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{text(title)}</title><style>{_STYLE}{style}</style></head>\n"
        f"<body><h1>{text(title)}</h1>"
        + f'<p class="lead">{text(lead)}</p>' * bool(lead)
        + f'<p class="soft">{text(subtitle)} · torchvqa {__version__}</p>\n'
        + "\n".join(parts)
        + f"<script>{script}</script>" * bool(script)
        + "</body></html>\n"
    )


def table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> str:
    """It scrolls sideways on a narrow screen."""

    def row(tag: str, cells: Sequence[str]) -> str:
        starts = [f'<{tag} class="text">' if at < text_columns else f"<{tag}>" for at in range(len(cells))]
        tagged = "".join(f"{start}{text(cell)}</{tag}>" for start, cell in zip(starts, cells, strict=True))
        return f"<tr>{tagged}</tr>"

    body = row("th", header) + "".join(row("td", cells) for cells in rows)
    return f'<div class="scroll"><table>{body}</table></div>'


def sheet(made: Sheet) -> str:
    """A table under its heading."""
    return f"<h2>{text(made.caption)}</h2>{table(made.whole_header, made.rows, made.text_columns)}"


def bullets(heading: str, lines: Iterable[str], errors: Iterable[str] = ()) -> str:
    """A section, or nothing if it would be empty. Errors and warnings stand out."""
    marked = [(f"error: {error}", True) for error in errors]
    marked += [(line, isinstance(line, Note) and line.level == "warning") for line in lines]
    starts = {True: '<li class="warning">', False: "<li>"}
    items = "".join(f"{starts[stands_out]}{text(line)}</li>" for line, stands_out in marked)
    return f"<h2>{text(heading)}</h2><ul>{items}</ul>" if items else ""


def key(names: Sequence[str]) -> str:
    """Which colour is which series."""
    entries = (
        f'<span><b style="color:{colour(at)}">●</b> {text(name)}</span>' for at, name in enumerate(names)
    )
    return f'<p class="key">{"".join(entries)}</p>' if len(names) > 1 else ""
