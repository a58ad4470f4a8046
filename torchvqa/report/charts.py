"""Charts that stretch to any width. Their labels are HTML, so that they stay legible on a phone."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchvqa.report.page import text
from torchvqa.tables.plots import ticks

_MOST_POINTS = 600
_LETTER, _LINE, _OVERHANG = 2.5, 7.0, 10.0  # of a label, in percent of a chart on a phone
_CORNERS = ((1, -1), (-1, 1), (1, 1), (-1, -1))  # the first two are clear of a rising curve


class Series(NamedTuple):
    """A line, or dots."""

    x: NDArray[Any]
    y: NDArray[Any]
    colour: str
    dots: bool = False


class Point(NamedTuple):
    """A dot that tells its `text` when it is pointed at. In the viewer it leads to that kept `frame`."""

    x: float
    y: float
    colour: str
    text: str
    label: str = ""
    frame: int | None = None


class Band(NamedTuple):
    """An event of that `kind`, from one frame to another."""

    first: int
    last: int
    colour: str
    kind: str


def curve(numbers: Sequence[int], values: Sequence[float], colour: str) -> Series:
    """A value for each frame. A long curve keeps the highest and the lowest point of each part."""
    y, x = np.asarray(values, float), np.arange(len(values))
    if len(y) > _MOST_POINTS:
        parts = np.array_split(x, _MOST_POINTS // 2)
        x = np.unique([part[pick(y[part])] for part in parts for pick in (np.argmin, np.argmax)])
    return Series(np.asarray(numbers)[x], y[x], colour, dots=len(x) == 1)


def chart(
    title: str,
    x_name: str,
    series: Sequence[Series],
    marks: Sequence[Point] = (),
    bands: Sequence[Band] = (),
    logarithmic: bool = False,
) -> str:
    """A figure with a grid and labels. `logarithmic` is said of x."""
    series = [drawn._replace(x=np.log10(drawn.x)) for drawn in series] if logarithmic else series
    points = [np.column_stack(drawn[:2])[np.isfinite(drawn.x + drawn.y)] for drawn in series]
    marks = [mark._replace(x=math.log10(mark.x)) if logarithmic else mark for mark in marks]
    marks = [mark for mark in marks if math.isfinite(mark.y)]
    everything = np.concatenate([*points, np.reshape([mark[:2] for mark in marks], (-1, 2))])
    if not len(everything):
        return ""
    low, span = everything.min(0), np.ptp(everything, axis=0)
    margin = np.where(span > 0, 0.03 * span, np.maximum(0.01 * np.abs(low), 0.01))
    low, span = low - margin, span + 2 * margin
    paths, labels = _bands(bands, low[0], span[0]), [f'<span class="x name">{text(x_name)}</span>']
    for axis in (0, 1):
        in_decades, whole = logarithmic and axis == 0, axis == 0 and x_name == "frame"
        for tick in _round_values(low[0], span[0]) if in_decades else ticks(low[axis], span[axis], whole):
            at = 100 * ((math.log10(tick) if in_decades else tick) - low[axis]) / span[axis]
            paths.append(
                f'<path stroke="#8884" d="{f"M0 {100 - at:.2f}H100" if axis else f"M{at:.2f} 0V100"}"/>'
            )
            place = f'class="y" style="top:{100 - at:.2f}%"' if axis else f'class="x" style="left:{at:.2f}%"'
            labels.append(f"<span {place}>{tick:.7g}</span>")
    for drawn, xy in zip(series, points, strict=True):
        places = [f"{x:.2f} {100 - y:.2f}" for x, y in 100 * (xy - low) / span]
        path = "".join(f"M{place}h0" for place in places) if drawn.dots else "M" + "L".join(places)
        style = 'stroke-width="6" opacity=".7"' if drawn.dots else 'stroke-width="1.6"'
        paths.append(f'<path stroke="{drawn.colour}" {style} d="{path}"/>' if places else "")
    drawing = f'<svg role="img" aria-label="{text(title)}" viewBox="0 0 100 100" preserveAspectRatio="none">'
    drawing += f"{''.join(paths)}</svg>{''.join(labels)}{_points(marks, low, span)}"
    return f'<figure><h3>{text(title)}</h3><div class="chart">{drawing}</div></figure>'


def _bands(bands: Sequence[Band], low: float, span: float) -> list[str]:
    """Those that would lie on one another are drawn once."""
    paths: dict[str, None] = {}
    for first, last, colour, kind in bands:
        left, right = (
            round(min(max(100 * (edge - low) / span, 0), 100), 1) for edge in (first - 0.5, last + 0.5)
        )
        style = f'fill="{colour}" stroke="{colour}" opacity=".25" d="M{left} 0H{right}V100H{left}Z"'
        style = f'stroke="#888" stroke-dasharray="3 4" d="M{left} 0V100"' if kind == "scene-cut" else style
        paths[f'<path class="{kind}" {style}/>'] = None
    return list(paths)[:_MOST_POINTS]


def _points(points: Sequence[Point], low: NDArray[Any], span: NDArray[Any]) -> str:
    """A label goes to a corner of its point, and is left out where it would cover another."""
    parts, taken = [], list[tuple[float, float, float]]()
    for point in points:
        x, y = 100 * (point[:2] - low) / span
        leads = "" if point.frame is None else f' data-frame="{point.frame}"'
        place, said = f"left:{x:.2f}%;top:{100 - y:.2f}%;color:{point.colour}", text(point.text)
        parts.append(f'<button class="point" style="{place}" aria-label="{said}"{leads}></button>')
        parts.append(f'<span class="tip" aria-hidden="true">{said}</span>')
        width = _LETTER * len(point.label)
        for across, up in _CORNERS if point.label else ():
            left, middle = x + 1 if across > 0 else x - 1 - width, y + up * _LINE / 2
            is_apart = [
                abs(middle - at) >= _LINE or abs(left + width / 2 - centre) >= (width + other) / 2
                for centre, other, at in taken
            ]
            if all(is_apart) and middle > 0 and -_OVERHANG <= left <= 100 + _OVERHANG - width:
                taken.append((left + width / 2, width, middle))
                edge = f"left:{x + 1:.2f}" if across > 0 else f"right:{101 - x:.2f}"
                place = f"{edge}%;top:{100 - middle:.2f}%;color:{point.colour}"
                parts.append(f'<span class="label" style="{place}">{text(point.label)}</span>')
                break
    return "".join(parts)


def _round_values(low: float, span: float) -> list[float]:
    """For an axis of powers of ten."""
    least, most = 10**low, 10 ** (low + span)
    if span < 0.7:
        return ticks(least, most - least)
    factors = (1, 2, 5) if span < 2 else (1, 3) if span < 3 else (1,)
    powers = range(math.floor(low), math.ceil(low + span), math.ceil(span / 6))
    return [
        value for power in powers for factor in factors if least <= (value := factor * 10.0**power) <= most
    ]
