"""The tables and the page of a comparison of encoders."""

import numpy as np

from torchvqa.core.notes import Note, warning
from torchvqa.evaluation.bjontegaard import interpolated
from torchvqa.evaluation.comparison import Difference, EncoderComparison, Place, has_resolutions
from torchvqa.report import page
from torchvqa.report.charts import Series, chart
from torchvqa.report.sheets import Sheet

_ALL = "all sources"


def difference_sheets(result: EncoderComparison) -> list[Sheet]:
    """One for each metric. A doubtful figure has a mark, which `warnings_of` explains."""
    sheets = []
    for metric in result.higher_is_better:
        found = [difference for difference in _shown(result) if difference.metric == metric]
        rows = [
            [
                difference.encoder,
                _ALL if difference.source is None else difference.source or "-",
                "-" if difference.bd_rate is None else f"{difference.bd_rate:+.2f}%",
                "-" if difference.bd_quality is None else f"{difference.bd_quality:+.4g}",
                *["see warnings" * bool(difference.warnings)] * any(other.warnings for other in found),
            ]
            for difference in found
        ]
        header = ["encoder", "source", "BD-rate", f"BD-{metric}", ""][: len(rows[0])]
        caption = f"By {metric}, against {result.encoders[0]}. A BD-rate below zero is a saving"
        sheets.append(Sheet(caption, header, rows, 2))
    return sheets


def hull_sheets(result: EncoderComparison) -> list[Sheet]:
    """The points of each convex hull over resolutions."""
    sheets, (rate_name, unit) = [], _rate_axis(result)
    for metric in result.higher_is_better:
        rows = [
            [
                place.encoder,
                place.source or "-",
                encode.resolution,
                f"{encode.rate / unit:.6g}",
                f"{encode.scores[metric]:.6g}",
            ]
            for place, encodes in sorted(result.encodes.items(), key=lambda item: item[0])
            if place.metric == metric and has_resolutions(encodes)
            for encode in encodes
            if result.is_on_curve(place, encode)
        ]
        header = ["encoder", "source", "resolution", rate_name, metric]
        sheets += [Sheet(f"Convex hulls by {metric}", header, rows, 3)] * bool(rows)
    return sheets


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
    for metric, sheet in zip(result.higher_is_better, difference_sheets(result), strict=True):
        sources = dict.fromkeys(
            difference.source for difference in result.differences if difference.source is not None
        )
        charts = "".join(_chart(result, metric, source) for source in sources)
        parts += [page.sheet(*sheet), page.key(result.encoders), f'<div class="grid">{charts}</div>']
    parts += [
        '<p class="soft">Each dot is an encode. A line joins those that count.</p>',
        page.bullets("Warnings", doubts),
        *[page.sheet(*sheet) for sheet in hull_sheets(result)],
        page.bullets("Notes", [note for note in result.notes if note not in doubts]),
    ]
    return page.page(
        "Rate and quality", f"{', '.join(result.encoders[1:])} against {result.encoders[0]}", parts
    )


def _shown(result: EncoderComparison) -> list[Difference]:
    """The mean over a single source would only repeat it."""
    has_several = len({difference.source for difference in result.differences}) > 2
    return [difference for difference in result.differences if has_several or difference.source is not None]


def _rate_axis(result: EncoderComparison) -> tuple[str, int]:
    return ("kbit/s", 1000) if result.is_in_bits else (result.rate_name, 1)


def _chart(result: EncoderComparison, metric: str, source: str) -> str:
    series, (rate_name, unit) = [], _rate_axis(result)
    for at, encoder in enumerate(result.encoders):
        if (place := Place(metric, source, encoder)) not in result.curves:
            continue
        rates, scores = np.array([(encode.rate, encode.scores[metric]) for encode in result.encodes[place]]).T
        series.append(Series(rates / unit, scores, page.colour(at), dots=True))
        if len((curve := result.curves[place]).rates) > 1:
            grid = np.geomspace(curve.rates[0], curve.rates[-1], 80)
            series.append(Series(grid / unit, interpolated(curve, False)(np.log(grid)), page.colour(at)))
    return chart(f"{source}: {metric}" if source else metric, rate_name, series, logarithmic=True)
