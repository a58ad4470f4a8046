"""Charts that stretch to any width. Their labels are HTML, so that they stay legible on a phone."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchvqa.report.page import text

_MOST_POINTS = 600


class Series(NamedTuple):
    """A line, or dots."""

    x: NDArray[Any]
    y: NDArray[Any]
    colour: str
    dots: bool = False


def curve(numbers: Sequence[int], values: Sequence[float], colour: str) -> Series:
    """A value for each frame. A long curve keeps the highest and the lowest point of each part."""
    y, x = np.asarray(values, float), np.arange(len(values))
    if len(y) > _MOST_POINTS:
        parts = np.array_split(x, _MOST_POINTS // 2)
        x = np.unique([part[pick(y[part])] for part in parts for pick in (np.argmin, np.argmax)])
    return Series(np.asarray(numbers)[x], y[x], colour, dots=len(x) == 1)


def chart(title: str, x_name: str, series: Sequence[Series], logarithmic: bool = False) -> str:
    """A figure with a grid and labels. `logarithmic` is said of x."""
    series = [drawn._replace(x=np.log10(drawn.x)) for drawn in series] if logarithmic else series
    points = [np.column_stack(drawn[:2])[np.isfinite(drawn.x + drawn.y)] for drawn in series]
    everything = np.concatenate(points)
    if not len(everything):
        return ""
    low, span = everything.min(0), np.ptp(everything, axis=0)
    margin = np.where(span > 0, 0.03 * span, np.maximum(0.01 * np.abs(low), 0.01))
    low, span = low - margin, span + 2 * margin
    paths, labels = [], [f'<span class="x name">{text(x_name)}</span>']
    for axis in (0, 1):
        in_decades, whole = logarithmic and axis == 0, axis == 0 and x_name == "frame"
        for tick in _round_values(low[0], span[0]) if in_decades else _ticks(low[axis], span[axis], whole):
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
    drawing += f"{''.join(paths)}</svg>{''.join(labels)}"
    return f'<figure><h3>{text(title)}</h3><div class="chart">{drawing}</div></figure>'


def _ticks(low: float, span: float, whole: bool) -> list[float]:
    unit = 10.0 ** math.floor(math.log10(span / 5))
    step = max(next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= span / 5), whole)
    return [index * step for index in range(math.ceil(low / step), math.floor((low + span) / step) + 1)]


def _round_values(low: float, span: float) -> list[float]:
    """For an axis of powers of ten."""
    least, most = 10**low, 10 ** (low + span)
    if span < 0.7:
        return _ticks(least, most - least, False)
    factors = (1, 2, 5) if span < 2 else (1, 3) if span < 3 else (1,)
    powers = range(math.floor(low), math.ceil(low + span), math.ceil(span / 6))
    return [
        value for power in powers for factor in factors if least <= (value := factor * 10.0**power) <= most
    ]
