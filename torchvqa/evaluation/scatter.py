"""A scatter plot for a paper."""

import html

import numpy as np

from torchvqa.core import options
from torchvqa.core.errors import InputError
from torchvqa.core.text import printable
from torchvqa.evaluation.statistics import Evaluation
from torchvqa.tables.plots import colour, ticks

_LEFT, _TOP, _WIDTH, _HEIGHT, _BELOW = 62, 28, 340, 260, 46  # in points
_LINE, _LETTER, _KEY_ROWS = 15, 7, 17


def scatter_plot(result: Evaluation, metric: str) -> str:
    """Opinions against one metric's scores, with the fitted curve, as SVG whose text stays text.

    Raises:
        InputError: the database holds choices, which have no scale.
    """
    if result.is_of_choices:
        raise InputError(f"{result.title}: holds choices, and has no opinion scores to plot")
    mapping = result.mappings[options.one_of("metric", metric, result.mappings)]
    points = np.column_stack([result.scores[metric], result.opinions])
    kinds, kept = np.array(result.distortions or [""] * len(points), str), np.isfinite(points).all(1)
    points, kinds = points[kept], kinds[kept]
    low, span = points.min(0) - 0.04 * np.ptp(points, axis=0), 1.08 * np.ptp(points, axis=0)

    def placed(xy: np.ndarray) -> list[list[float]]:
        return ((xy - low) / span * [_WIDTH, -_HEIGHT] + [_LEFT, _TOP + _HEIGHT]).round(2).tolist()

    right, bottom, parts = _LEFT + _WIDTH, _TOP + _HEIGHT, []
    for tick in ticks(low[0], span[0]):
        ((x, _),) = placed(np.array([[tick, low[1]]]))
        parts += [f'<path stroke="#ddd" d="M{x} {_TOP}V{bottom}"/>', _text(f"{tick:.7g}", x, bottom + 16)]
    for tick in ticks(low[1], span[1]):
        ((_, y),) = placed(np.array([[low[0], tick]]))
        parts += [
            f'<path stroke="#ddd" d="M{_LEFT} {y}H{right}"/>',
            _text(f"{tick:.7g}", _LEFT - 6, y + 4, "end"),
        ]
    names = list(dict.fromkeys(kinds.tolist()))
    column = _LETTER * max(map(len, names)) + 24 if len(names) > 1 else 0
    for at, name in enumerate(names):
        dots = placed(points[kinds == name])
        if column:
            x, y = right + 14 + at // _KEY_ROWS * column, _TOP + 8 + at % _KEY_ROWS * _LINE
            parts += [f'<rect x="{x - 4}" y="{y - 4}" width="8" height="8" fill="{colour(at)}"/>']
            parts += [_text(name, x + 8, y + 4, "start")]
        circles = "".join(f'<circle cx="{x}" cy="{y}" r="2.4"/>' for x, y in dots)
        parts.append(f'<g fill="{colour(at)}" fill-opacity=".7">{circles}</g>')
    grid = np.linspace(mapping.span[0], mapping.span[1], 150)
    curve = [
        f"{x},{y}" for x, y in placed(np.column_stack([grid, mapping.predict(grid)])) if _TOP <= y <= bottom
    ]
    srocc = result.statistics[metric]["srocc"]
    title = ", ".join(filter(None, [result.title, "" if srocc is None else f"SROCC {srocc:.3f}"]))
    parts += [
        f'<polyline fill="none" stroke="#000" stroke-width="1.4" points="{" ".join(curve)}"/>',
        f'<rect x="{_LEFT}" y="{_TOP}" width="{_WIDTH}" height="{_HEIGHT}" fill="none" stroke="#000"/>',
        _text(title, _LEFT + _WIDTH / 2, _TOP - 10),
        _text(metric, _LEFT + _WIDTH / 2, bottom + 36),
        f'<g transform="rotate(-90)">{_text(result.opinion.upper(), -_TOP - _HEIGHT / 2, 16)}</g>',
    ]
    width, height = right + 16 + -(-len(names) // _KEY_ROWS) * column, bottom + _BELOW
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="Helvetica, Arial, sans-serif" font-size="12">\n'
        '<rect width="100%" height="100%" fill="#fff"/>\n' + "\n".join(parts) + "\n</svg>\n"
    )


def _text(text: object, x: float, y: float, anchor: str = "middle") -> str:
    safe = html.escape(printable(str(text))).encode("ascii", "xmlcharrefreplace")
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}">{safe.decode()}</text>'
