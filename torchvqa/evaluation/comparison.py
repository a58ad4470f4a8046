"""Which encoder needs the least rate: curves for each source, and their distances from an anchor's."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from torchvqa.core import options
from torchvqa.core.errors import InputError
from torchvqa.core.notes import Note, for_json, remark, warning
from torchvqa.evaluation.bjontegaard import Curve, Floats, curve_of, difference, rises_with_rate
from torchvqa.evaluation.encodes import Encode, Encodes
from torchvqa.metrics.registry import direction_of
from torchvqa.version import __version__

FORMAT = 1


class Place(NamedTuple):
    """What a curve belongs to."""

    metric: str
    source: str
    encoder: str


class Difference(NamedTuple):
    """An encoder against the anchor. With no `source` it is the mean over the sources."""

    metric: str
    source: str | None
    encoder: str
    bd_rate: float | None
    bd_quality: float | None
    warnings: list[str]


@dataclass
class EncoderComparison:
    """The first of `encoders` is the anchor."""

    encoders: list[str]
    rate_name: str
    is_in_bits: bool
    notes: list[Note]
    higher_is_better: dict[str, bool] = field(default_factory=dict)
    encodes: dict[Place, list[Encode]] = field(default_factory=dict)
    curves: dict[Place, Curve] = field(default_factory=dict)
    differences: list[Difference] = field(default_factory=list)

    def is_on_curve(self, place: Place, encode: Encode) -> bool:
        curve = self.curves[place]
        return bool(((curve.rates == encode.rate) & (curve.scores == encode.scores[place.metric])).any())

    def to_dict(self) -> dict[str, Any]:
        """The command's JSON output."""
        curves = [
            place._asdict() | {"points": [self._point(place, each) for each in encodes]}
            for place, encodes in self.encodes.items()
        ]
        return {
            "format": FORMAT,
            "version": __version__,
            "anchor": self.encoders[0],
            "rate": self.rate_name,
            "higher_is_better": self.higher_is_better,
            "overall": [each._asdict() for each in self.differences if each.source is None],
            "by_source": [each._asdict() for each in self.differences if each.source is not None],
            "curves": curves,
            **for_json(self.notes),
        }

    def _point(self, place: Place, encode: Encode) -> dict[str, Any]:
        point = {"name": encode.name, "resolution": encode.resolution, "rate": encode.rate}
        return point | {"score": encode.scores[place.metric], "on_curve": self.is_on_curve(place, encode)}


def compare_encoders(given: Encodes, anchor: str | None = None) -> EncoderComparison:
    """Raises `InputError` with fewer than two encoders, and `OptionError` for an unknown `anchor`."""
    encoders = list(dict.fromkeys(each.encoder for each in given.encodes))
    if len(encoders) < 2:
        raise InputError(
            f"{given.name}: all encodes seem to be of one encoder; give each encoder a folder, "
            "or name them with --encoder or --encoder-pattern"
        )
    if anchor is not None:
        spelt = {each.casefold(): each for each in encoders}.get(anchor.casefold(), anchor)
        encoders.insert(0, encoders.pop(encoders.index(options.one_of("anchor", spelt, encoders))))
    result = EncoderComparison(encoders, given.rate_name, given.is_in_bits, list(given.notes))
    sources = list(dict.fromkeys(each.source for each in given.encodes))
    for metric in given.metrics:
        _add_curves(result, metric, given.encodes)
        for encoder in encoders[1:]:
            found = [_against_anchor(result, Place(metric, source, encoder)) for source in sources]
            result.differences += [*found, _overall(found)]
    if any(map(has_resolutions, result.encodes.values())):
        result.notes.append(
            remark("convex-hull", "where an encoder has several resolutions, its curve is their convex hull")
        )
    return result


def _add_curves(result: EncoderComparison, metric: str, encodes: Sequence[Encode]) -> None:
    groups: dict[Place, list[Encode]] = defaultdict(list)
    for encode in sorted(encodes, key=lambda each: each.rate):
        if math.isfinite(encode.scores.get(metric, math.nan)):
            groups[Place(metric, encode.source, encode.encoder)].append(encode)
    if missing := len(encodes) - sum(map(len, groups.values())):
        result.notes.append(
            warning(
                "items-left-out", f"{missing} encode(s) have no {metric}, and were left out of its curves"
            )
        )
    known = direction_of(metric)
    rises = rises_with_rate([_points(each, metric) for each in groups.values()]) if known is None else known
    if known is None and not rises:
        result.notes.append(
            remark("direction-assumed", f"took a lower {metric} as better, since it falls as the rate rises")
        )
    result.higher_is_better[metric] = rises
    result.encodes |= groups
    for place, group in groups.items():
        result.curves[place] = curve = curve_of(*_points(group, metric), rises, has_resolutions(group))
        for size in dict.fromkeys(each.resolution for each in group) if has_resolutions(group) else ():
            rung = _points([each for each in group if each.resolution == size], metric)
            if len(curve_of(*rung, rises).rates) < len(set(zip(*rung, strict=True))):
                curve.doubts.append(f"crosses back at {size or 'one resolution'}")


def _points(encodes: Sequence[Encode], metric: str) -> tuple[Floats, Floats]:
    return np.array([each.rate for each in encodes]), np.array([each.scores[metric] for each in encodes])


def has_resolutions(encodes: Sequence[Encode]) -> bool:
    """Whether their curve is a convex hull."""
    return len({each.resolution for each in encodes}) > 1


def _against_anchor(result: EncoderComparison, place: Place) -> Difference:
    places = place._replace(encoder=result.encoders[0]), place
    if absent := [each.encoder for each in places if each not in result.curves]:
        return Difference(*place, None, None, [f"{absent[0]} has no score of this source"])
    anchor, own = (result.curves[each] for each in places)
    doubts = [
        f"the curve of {each.encoder} {doubt}" for each in places for doubt in result.curves[each].doubts
    ]
    (rate, of_rate), (quality, of_quality) = difference(anchor, own, True), difference(anchor, own, False)
    return Difference(*place, rate, quality, doubts + of_rate + of_quality)


def _overall(found: Sequence[Difference]) -> Difference:
    rates = [each.bd_rate for each in found if each.bd_rate is not None]
    qualities = [each.bd_quality for each in found if each.bd_quality is not None]
    doubts = [
        f"{name} leaves out {len(found) - len(values)} of {len(found)} source(s)"
        for name, values in (("BD-rate", rates), ("BD-quality", qualities))
        if len(values) < len(found)
    ]
    if doubtful := sum(bool(each.warnings) for each in found):
        doubts.append(f"{doubtful} of {len(found)} source(s) have a warning")
    rate, quality = (fmean(values) if values else None for values in (rates, qualities))
    return Difference(found[0].metric, None, found[0].encoder, rate, quality, doubts)
