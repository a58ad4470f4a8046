"""What all plots share."""

import math

COLOURS = ("#1f6fc5", "#d9590b", "#12866b", "#a63fb0", "#b08a00", "#c92a4b", "#4c98ad", "#777777")


def colour(index: int) -> str:
    """Of a series. Past the chosen ones, each hue lies a golden angle from the last."""
    if index < len(COLOURS):
        return COLOURS[index]
    return f"hsl({(index * 137.508 + 60) % 360:.1f}, 75%, {(33, 62, 47)[index % 3]}%)"


def ticks(low: float, span: float, whole: bool = False) -> list[float]:
    """About five round values of an axis."""
    unit = 10.0 ** math.floor(math.log10(span / 5))
    step = max(next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= span / 5), whole)
    return [index * step for index in range(math.ceil(low / step), math.floor((low + span) / step) + 1)]
