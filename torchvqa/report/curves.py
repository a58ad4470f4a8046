"""The tables and the page of a comparison of encoders."""

import re
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean

import numpy as np

from torchvqa.core.notes import Note, warning
from torchvqa.evaluation.bjontegaard import interpolated
from torchvqa.evaluation.comparison import Difference, EncoderComparison, Place, has_resolutions
from torchvqa.evaluation.points import Encode
from torchvqa.report import page
from torchvqa.report.charts import Point, Series, chart
from torchvqa.tables.sheets import Sheet

_ALL, _LONGEST_LABEL = "all sources", 18


def difference_sheets(result: EncoderComparison) -> list[Sheet]:
    """One for each metric. A doubtful figure has a mark, which `warnings_of` explains."""
    return [_difference_sheet(result, metric) for metric in result.higher_is_better if result.differences]


def _difference_sheet(result: EncoderComparison, metric: str) -> Sheet:
    found = [difference for difference in _shown(result) if difference.metric == metric]
    has_doubts = any(difference.warnings for difference in found)
    rows = [
        [
            difference.encoder,
            _ALL if difference.source is None else difference.source or "-",
            "-" if difference.bd_rate is None else f"{difference.bd_rate:+.2f}%",
            "-" if difference.bd_quality is None else f"{difference.bd_quality:+.4g}",
            *["see warnings" * bool(difference.warnings)] * has_doubts,
        ]
        for difference in found
    ]
    span = " from {:g} to {:g}".format(*result.ranges[metric]) if metric in result.ranges else ""
    caption = f"By {metric}{span}, against {result.encoders[0]}. A BD-rate below zero is a saving"
    return Sheet(caption, ["encoder", "source", "BD-rate", f"BD-{metric}", *[""] * has_doubts], rows, 2)


def hull_sheets(result: EncoderComparison) -> list[Sheet]:
    """The ladders: the points of each convex hull over resolutions."""
    sheets, (rate_name, unit) = [], _rate_axis(result)
    for metric in result.higher_is_better:
        rows = [
            [
                place.encoder,
                place.source or "-",
                rung.name or "-",
                rung.resolution,
                f"{rung.rate / unit:.6g}",
                f"{rung.score:.6g}",
            ]
            for place, rungs in result.ladders().items()
            if place.metric == metric
            for rung in rungs
        ]
        header = ["encoder", "source", "encode", "resolution", rate_name, metric]
        sheets += [
            Sheet(f"Convex hulls by {metric}: the best ladder of these encodes", header, rows, 4)
        ] * bool(rows)
    return sheets


def target_sheets(result: EncoderComparison) -> list[Sheet]:
    """The rates for each target."""
    (rate_name, unit), rows = _rate_axis(result), defaultdict[str, list[list[str]]](list)
    for metric, source, encoder, score, rate, resolution in result.rates:
        shown = "-" if rate is None else f"{rate / unit:.6g}"
        rows[f"The rate for {metric} {score:g}"].append([encoder, source or "-", resolution or "-", shown])
    return [
        Sheet(caption, ["encoder", "source", "resolution", rate_name], own, 3)
        for caption, own in rows.items()
    ]


def verdict(result: EncoderComparison) -> str:
    """One sentence, by the first metric."""
    metric, anchor = next(iter(result.higher_is_better)), result.encoders[0]
    if means := [each for each in result.differences if each.source is None and each.metric == metric]:
        figures = sorted((each.bd_rate, each.encoder) for each in means if each.bd_rate is not None)
        if not figures:
            return f"No curve could be held against that of {anchor} by {metric}."
        needs = " and ".join(f"{encoder} needs {_in_words(rate)} rate" for rate, encoder in figures)
        doubt = ", but see the warnings" * any(each.warnings for each in means)
        return f"Against {anchor}, {needs} for the same {metric}{doubt}."
    if reached := [each for each in result.rates if each.rate]:
        (rate_name, unit), first = _rate_axis(result), reached[0]
        rates = [
            each.rate or 0 for each in reached if (each.metric, each.score) == (first.metric, first.score)
        ]
        mean = f"{fmean(rates) / unit:.5g} {rate_name}" + " on average" * (len(rates) > 1)
        return f"{anchor} needs {mean} for {first.metric} {first.score:g}."
    places = [place for place in result.curves if place.metric == metric]
    rungs = sum(len(result.rungs(place)) for place in places)
    encodes = sum(len(result.encodes[place]) for place in places)
    return f"By {metric}, {rungs} of the {encodes} encodes of {anchor} belong in its ladder."


def _in_words(rate: float) -> str:
    return "the same" if abs(rate) < 0.05 else f"{abs(rate):.1f}% {'less' if rate < 0 else 'more'}"


def warnings_of(result: EncoderComparison) -> list[Note]:
    """Each with the figure that it is about."""
    lines = []
    for difference in _shown(result):
        names = (
            difference.metric,
            difference.encoder,
            _ALL if difference.source is None else difference.source,
        )
        lines += [
            warning("curve-doubtful", f"{', '.join(filter(None, names))}: {doubt}")
            for doubt in difference.warnings
        ]
    return lines


def curves_page(result: EncoderComparison) -> str:
    """For each metric its table, and a chart for each source."""
    doubts = [*warnings_of(result), *[note for note in result.notes if note.level == "warning"]]
    parts = []
    for metric in result.higher_is_better:
        sources = dict.fromkeys(place.source for place in result.curves if place.metric == metric)
        charts = "".join(_chart(result, metric, source) for source in sorted(sources))
        sheet = _difference_sheet(result, metric)
        parts += [page.sheet(sheet) if sheet.rows else f"<h2>By {page.text(metric)}</h2>"]
        parts += [page.key(result.encoders), f'<div class="grid wide">{charts}</div>']
    parts += [
        '<p class="soft">A dot is an encode: point at it, or tab to it. A line joins those that count.</p>',
        page.bullets("Warnings", doubts),
        *[page.sheet(sheet) for sheet in (*target_sheets(result), *hull_sheets(result))],
        page.bullets("Notes", [note for note in result.notes if note not in doubts]),
    ]
    return page.page("Rate and quality", ", ".join(result.encoders), parts, lead=verdict(result))


def _shown(result: EncoderComparison) -> list[Difference]:
    """The mean over a single source would only repeat it."""
    has_several = len({difference.source for difference in result.differences}) > 2
    return [difference for difference in result.differences if has_several or difference.source is not None]


def _rate_axis(result: EncoderComparison) -> tuple[str, int]:
    return ("kbit/s", 1000) if result.is_in_bits else (result.rate_name, 1)


def _chart(result: EncoderComparison, metric: str, source: str) -> str:
    series, points, (rate_name, unit) = [], list[Point](), _rate_axis(result)
    for at, encoder in enumerate(result.encoders):
        if (place := Place(metric, source, encoder)) not in result.curves:
            continue
        for encode, label in zip(result.encodes[place], _labels(result.encodes[place]), strict=True):
            rate, score = encode.rate / unit, encode.scores[metric]
            facts = (
                encoder,
                encode.name,
                encode.setting,
                encode.resolution,
                f"{rate:.6g} {rate_name}",
                f"{metric} {score:.6g}",
            )
            points.append(Point(rate, score, page.colour(at), ", ".join(filter(None, facts)), label))
        if len((curve := result.curves[place]).rates) > 1:
            grid = np.geomspace(curve.rates[0], curve.rates[-1], 80)
            series.append(Series(grid / unit, interpolated(curve, False)(np.log(grid)), page.colour(at)))
    return chart(f"{source}: {metric}" if source else metric, rate_name, series, points, logarithmic=True)


def _labels(encodes: Sequence[Encode]) -> list[str]:
    """What tells each from the others of its curve: its setting, or the words of its name that differ."""
    names = [re.split(r"[/\\_\s-]|\.(?!\d+(?!\w))", encode.name) for encode in encodes]
    shared, is_hull = set.intersection(*map(set, names)), has_resolutions(encodes)
    labels = []
    for encode, words in zip(encodes, names, strict=True):
        own = " ".join(dict.fromkeys(word for word in words if word not in shared))
        size = encode.resolution if is_hull and (encode.setting or not own) else ""
        labels.append(" ".join(filter(None, [size, encode.setting or own]))[-_LONGEST_LABEL:])
    return labels
