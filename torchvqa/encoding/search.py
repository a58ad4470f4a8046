"""Probes settings until the cheapest that meets the targets is known."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from torchvqa.core.errors import InputError
from torchvqa.core.metric import Metric
from torchvqa.core.notes import Note, for_json, remark, warning
from torchvqa.encoding.grid import Grid, cheapest, next_place
from torchvqa.encoding.probes import Probe, Prober
from torchvqa.encoding.samples import is_whole
from torchvqa.version import __version__

FORMAT = 1
_CURVE_POINTS = 5


class Target(NamedTuple):
    """The score under that label must be as good as `score`, or better."""

    label: str
    metric: Metric
    score: float

    def margin(self, probe: Probe) -> float:
        """Not below zero if it is met. A distance from the best score grows about evenly in its logarithm."""
        found, sign = probe.scores[self.label], 1 if self.metric.higher_is_better else -1
        if math.isnan(found):
            raise InputError(f"{self.label} has no score at CRF {probe.crf}")
        best = self.metric.score_range[self.metric.higher_is_better]
        allowed, lost = sign * (best - self.score), sign * (best - found)
        if not 0 < allowed < math.inf:
            return min(max(sign * (found - self.score), -1e9), 1e9)
        return math.log(allowed / min(max(lost, allowed / 100), 1e9))


@dataclass
class Search:
    """`probes` are by their places on the `grid`, in the order in which they were made."""

    prober: Prober
    grid: Grid
    targets: Sequence[Target]
    probes: dict[int, Probe] = field(default_factory=dict)

    def run(self, tell: Callable[[Probe], None]) -> None:
        """`tell` gets each probe. A metric that has several targets gets an answer for each."""

        def places(settings: Sequence[float]) -> list[int]:
            return [place for place in map(self.grid.place, settings) if place is not None]

        def probe(place: int) -> None:
            self.probes[place] = self.prober.probe(self.grid.setting(place))
            tell(self.probes[place])

        for kept in places(self.prober.scored()):
            probe(kept)
        labels, at_hand = [target.label for target in self.targets], places(self.prober.encoded())
        for targets in [self.targets, *[[each] for each in self.targets if labels.count(each.label) > 1]]:
            while (place := next_place(self.grid, self._margins(targets), at_hand)) is not None:
                probe(place)
        if self.found() is None:
            reach = self.grid.last / (2 * _CURVE_POINTS - 2)
            for step in range(_CURVE_POINTS):
                if all(abs(2 * step * reach - place) > max(reach, 0.5) for place in self.probes):
                    probe(round(2 * step * reach))

    def found(self, targets: Sequence[Target] = ()) -> Probe | None:
        """The cheapest probe that meets those targets, or all."""
        place = cheapest(self._margins(targets or self.targets))
        return None if place is None else self.probes[place]

    def meets(self, probe: Probe) -> bool:
        return all(target.margin(probe) >= 0 for target in self.targets)

    def curve(self) -> list[Probe]:
        """From the best setting to the worst."""
        return [self.probes[place] for place in sorted(self.probes)]

    @property
    def frames(self) -> int:
        return sum(sample.weight for sample in self.prober.samples)

    def size(self, probe: Probe) -> int:
        """The bytes of the whole encode's video."""
        return round(probe.bit_rate / 8 * self.frames / self.prober.fps)

    def notes(self) -> list[Note]:
        shown = self.found() or next(iter(self.curve()), None)
        return list(dict.fromkeys([*self.prober.notes, *(shown.notes if shown else ()), *self._own_notes()]))

    def to_dict(self) -> dict[str, Any]:
        """The command's JSON output."""

        def facts(probe: Probe | None) -> dict[str, Any]:
            if probe is None:
                return dict.fromkeys(("crf", "scores", "bit_rate", "bytes"))
            scores = {label: score if math.isfinite(score) else None for label, score in probe.scores.items()}
            return {"crf": probe.crf, "scores": scores, "bit_rate": probe.bit_rate, "bytes": self.size(probe)}

        found, each = self.found(), [self.found([target]) for target in self.targets]
        return {
            "format": FORMAT,
            "version": __version__,
            "source": self.prober.name,
            "encoder": self.prober.encoder.name,
            **facts(found),
            "command": found and self.prober.command(found.crf),
            "targets": [
                {"metric": target.label, "score": target.score, "crf": probe and probe.crf}
                for target, probe in zip(self.targets, each, strict=True)
            ],
            "probes": [
                facts(probe) | {"meets": self.meets(probe), "kept": probe.was_kept} for probe in self.curve()
            ],
            "frames": self.frames,
            "samples": [
                {"start": sample.start, "frames": sample.frames, "stands_for": sample.weight}
                for sample in self.prober.samples
            ],
        } | for_json(self.notes())

    def _margins(self, targets: Sequence[Target]) -> dict[int, list[float]]:
        return {place: [target.margin(probe) for target in targets] for place, probe in self.probes.items()}

    def _own_notes(self) -> Iterator[Note]:
        samples, found = self.prober.samples, self.found()
        if not is_whole(samples):
            share = sum(sample.frames for sample in samples) / self.frames
            said = (
                f"the scores and sizes are predicted from {len(samples)} sample(s), {share:.0%} of the source"
            )
            yield remark("source-sampled", said)
            for label in {each.label: None for each in self.targets if _is_extreme(each.metric)}:
                said = f"{label} rests on the worst frames, which may lie outside the samples; raise --sample"
                yield warning("extreme-sampled", said)
        if found and found is self.probes.get(self.grid.last):
            yield remark("range-ended", f"even CRF {found.crf} meets the target, and the range ends there")
        if found and found.bit_rate > (self.prober.source_rate or math.inf):
            ratio = found.bit_rate / self.prober.source_rate
            yield warning("encode-larger", f"the encode would have {ratio:.0%} of the source's own bit rate")


def _is_extreme(metric: Metric) -> bool:
    return metric.settings.get("pooling") in ("min", "max", "percentile")
