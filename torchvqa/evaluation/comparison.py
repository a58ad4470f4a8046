"""Which encoder needs the least rate: curves for each source, and their distances from an anchor's."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

import torchvqa.evaluation.likeness as likeness
from torchvqa.core import options
from torchvqa.core.errors import InputError
from torchvqa.core.notes import Note, for_json, remark, warning
from torchvqa.evaluation.bjontegaard import Curve, Floats, curve_of, difference, rises_with_rate
from torchvqa.evaluation.encodes import Encodes
from torchvqa.evaluation.ladders import RateAtTarget, Rung, rate_at, rungs_of
from torchvqa.evaluation.points import Encode
from torchvqa.metrics.planes import PLANE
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
    """The first of `encoders` is the anchor.

    Attributes:
        ranges: the scores that a metric's figures keep to.
        unscored, faults: what makes all figures unsound, and what makes one so.
    """

    encoders: list[str]
    rate_name: str
    is_in_bits: bool
    notes: list[Note]
    ranges: Mapping[str, tuple[float, float]]
    unscored: list[str]
    higher_is_better: dict[str, bool] = field(default_factory=dict)
    encodes: dict[Place, list[Encode]] = field(default_factory=dict)
    curves: dict[Place, Curve] = field(default_factory=dict)
    differences: list[Difference] = field(default_factory=list)
    rates: list[RateAtTarget] = field(default_factory=list)
    faults: dict[tuple[str, str | None, str], list[str]] = field(default_factory=lambda: defaultdict(list))

    def rungs(self, place: Place) -> list[Rung]:
        return rungs_of(self.curves[place], self.encodes[place], place.metric)

    def ladders(self) -> dict[Place, list[Rung]]:
        """The curves that are hulls over resolutions."""
        return {
            place: self.rungs(place) for place in sorted(self.encodes) if has_resolutions(self.encodes[place])
        }

    def is_on_curve(self, place: Place, encode: Encode) -> bool:
        curve = self.curves[place]
        return bool(((curve.rates == encode.rate) & (curve.scores == encode.scores[place.metric])).any())

    def to_dict(self) -> dict[str, Any]:
        """The command's JSON output."""
        curves = [
            place._asdict() | {"points": [self._point(place, encode) for encode in encodes]}
            for place, encodes in self.encodes.items()
        ]
        differences = [difference._asdict() for difference in self.differences]
        return {
            "format": FORMAT,
            "version": __version__,
            "anchor": self.encoders[0],
            "rate": self.rate_name,
            "higher_is_better": self.higher_is_better,
            "overall": [row for row in differences if row["source"] is None],
            "by_source": [row for row in differences if row["source"] is not None],
            "curves": curves,
            "ladders": [
                place._asdict() | {"rungs": [rung._asdict() for rung in rungs]}
                for place, rungs in self.ladders().items()
            ],
            "rates_at_targets": [rate._asdict() for rate in self.rates],
            "ranges": self.ranges,
        } | for_json(self.notes)

    def _point(self, place: Place, encode: Encode) -> dict[str, Any]:
        point = {"name": encode.name, "resolution": encode.resolution, "rate": encode.rate}
        return point | {"score": encode.scores[place.metric], "on_curve": self.is_on_curve(place, encode)}


def compare_encoders(
    given: Encodes,
    anchor: str | None,
    targets: Sequence[tuple[str, float]],
    ranges: Mapping[str, tuple[float, float]],
) -> EncoderComparison:
    """Raises `InputError` if there is nothing to say, and `OptionError` for an unknown `anchor`."""
    encoders = list(dict.fromkeys(encode.encoder for encode in given.encodes))
    sizes = {(encode.source, encode.resolution) for encode in given.encodes}
    if not encoders or not (encoders[1:] or targets or len(sizes) > len(dict(sizes))):
        raise InputError(
            f"{given.name}: all encodes seem to be of one encoder; give each encoder a folder, "
            "or name them with --encoder or --encoder-pattern"
        )
    if anchor is not None:
        spelt = {encoder.casefold(): encoder for encoder in encoders}.get(anchor.casefold(), anchor)
        encoders.insert(0, encoders.pop(encoders.index(options.one_of("anchor", spelt, encoders))))
    result = EncoderComparison(
        encoders, given.rate_name, given.is_in_bits, list(given.notes), ranges, given.unscored
    )
    sources = list(dict.fromkeys(encode.source for encode in given.encodes))
    for metric in given.metrics:
        _add_curves(result, metric, given.encodes)
        for encoder in encoders[1:]:
            found = [_against_anchor(result, Place(metric, source, encoder)) for source in sources]
            result.differences += [*found, _overall(found)]
    for (metric, score), place in itertools.product(targets, result.curves):
        if place.metric == metric:
            result.rates.append(
                RateAtTarget(*place, score, *rate_at(result.curves[place], result.rungs(place), score))
            )
    if beyond := sum(each.rate is None for each in result.rates):
        said = f"{beyond} curve(s) do not reach a target, and have no rate for it; add encodes on that side"
        result.notes.append(warning("target-off-curve", said))
    if any(map(has_resolutions, result.encodes.values())):
        said = "where an encoder has several resolutions, its curve is their convex hull"
        result.notes.append(remark("convex-hull", said))
    return result


def _add_curves(result: EncoderComparison, metric: str, encodes: Sequence[Encode]) -> None:
    groups: dict[Place, list[Encode]] = defaultdict(list)
    for encode in sorted(encodes, key=lambda encode: encode.rate):
        if math.isfinite(encode.scores.get(metric, math.nan)):
            groups[Place(metric, encode.source, encode.encoder)].append(encode)
        else:
            result.faults[metric, encode.source, encode.encoder].append(
                f"{encode.name or 'an encode'} has no score"
            )
        if encode.lacks_frames:
            said = f"{encode.name} lacks frames of its source, or is out of step"
            result.faults[metric, encode.source, encode.encoder].append(said)
    if missing := len(encodes) - sum(map(len, groups.values())):
        said = f"{missing} encode(s) have no {metric}, and were left out of its curves"
        result.notes.append(warning("items-left-out", said))
    known = direction_of(PLANE.sub("", metric).replace("_", "-") if PLANE.search(metric) else metric)
    rises = rises_with_rate([_points(group, metric) for group in groups.values()]) if known is None else known
    if known is None and not rises:
        said = f"took a lower {metric} as better, since it falls as the rate rises"
        result.notes.append(remark("direction-assumed", said))
    result.higher_is_better[metric] = rises
    result.encodes |= groups
    for place, group in groups.items():
        result.curves[place] = curve = curve_of(*_points(group, metric), rises, has_resolutions(group))
        for size in dict.fromkeys(encode.resolution for encode in group) if has_resolutions(group) else ():
            rung = _points([encode for encode in group if encode.resolution == size], metric)
            if len(curve_of(*rung, rises).rates) < len(set(zip(*rung, strict=True))):
                curve.doubts.append(f"crosses back at {size or 'one resolution'}")


def _points(encodes: Sequence[Encode], metric: str) -> tuple[Floats, Floats]:
    return np.array([encode.rate for encode in encodes]), np.array(
        [encode.scores[metric] for encode in encodes]
    )


def has_resolutions(encodes: Sequence[Encode]) -> bool:
    """Whether their curve is a convex hull."""
    return len({encode.resolution for encode in encodes}) > 1


def _against_anchor(result: EncoderComparison, place: Place) -> Difference:
    places = place._replace(encoder=result.encoders[0]), place
    faults = result.faults[place]
    faults += result.faults[places[0]]
    if absent := [place.encoder for place in places if place not in result.curves]:
        said = [f"{absent[0]} has no score of this source"]
        faults += said * (places[0] in result.curves)  # a source that is new is no fault
        return Difference(*place, None, None, said)
    anchor, curve = (result.curves[place] for place in places)
    doubts = [
        f"the curve of {place.encoder} {doubt}" for place in places for doubt in result.curves[place].doubts
    ]
    traits = (encode.traits for side in places for encode in result.encodes[side])
    unlike, scores = list(likeness.differences(traits, place.metric)), result.ranges.get(place.metric)
    (rate, of_rate), (quality, of_quality) = (difference(anchor, curve, way, scores) for way in (True, False))
    faults += unlike + ((of_rate or doubts) if rate is None else [])
    return Difference(*place, rate, quality, doubts + unlike + of_rate + of_quality)


def _overall(found: Sequence[Difference]) -> Difference:
    rates = [difference.bd_rate for difference in found if difference.bd_rate is not None]
    qualities = [difference.bd_quality for difference in found if difference.bd_quality is not None]
    doubts = [
        f"{name} leaves out {len(found) - len(values)} of {len(found)} source(s)"
        for name, values in (("BD-rate", rates), ("BD-quality", qualities))
        if len(values) < len(found)
    ]
    if doubtful := sum(bool(difference.warnings) for difference in found):
        doubts.append(f"{doubtful} of {len(found)} source(s) have a warning")
    rate, quality = (fmean(values) if values else None for values in (rates, qualities))
    return Difference(found[0].metric, None, found[0].encoder, rate, quality, doubts)
