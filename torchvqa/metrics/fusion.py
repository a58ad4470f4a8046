"""Several metrics, joined by a monotone model that was fitted to opinion scores."""

from __future__ import annotations

import copy
import itertools
import json
import math
import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from torchvqa.core.clip import Clip, hand_to, owner_of
from torchvqa.core.definition import Context
from torchvqa.core.digests import digest
from torchvqa.core.errors import OptionError, OutputError, WeightsError
from torchvqa.core.frame_log import pooled
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.metrics.function import label_for
from torchvqa.metrics.registry import by_name
from torchvqa.ops.maths import weighted_sum

FORMAT = 1
_IF_ANY = ("needs_reference", "uses_reference_format", "is_temporal", "fills_memory", "remembers_all")
_IF_ALL = ("is_per_frame", "is_for_hdr", "is_differentiable")
_THE_MOST = ("min_size", "cost_in_torch")


class Curve(NamedTuple):
    """What one part adds: each of the `gains` is spread evenly between two of the `knots`."""

    knots: Sequence[float]
    gains: Sequence[float]

    def __call__(self, scores: Tensor) -> Tensor:
        return weighted_sum(ramps(scores, self.knots), self.gains)


def sum_of_curves(curves: Sequence[Curve], offset: float, scores: Iterable[Tensor]) -> Tensor:
    """Of each part's scores."""
    terms = [curve(own) for curve, own in zip(curves, scores, strict=True)]
    return sum(terms[1:], terms[0] + offset)


def ramps(scores: Tensor, knots: Sequence[float]) -> list[Tensor]:
    """Each rises from 0 to 1 between two knots. The outer ones go on as logarithms, to keep a gradient."""
    found = []
    for at, (low, high) in enumerate(itertools.pairwise(knots)):
        share = (scores - low) / (high - low)
        below = -torch.log1p(-share.clamp(max=0)) if at == 0 else 0.0
        above = 1 + torch.log1p(share.clamp(min=1) - 1) if at == len(knots) - 2 else 1.0
        found.append(torch.where(share < 0, below, torch.where(share >= 1, above, share)))
    return found


class Fusion(Metric):
    """opinion = offset + Σ curve(part's score), as `benchmark` fits it. `create` opens a saved one.

    Each curve is monotone, so a better part never gives a worse score. It is a loss if all its parts are.
    The details hold the parts' scores.

    Attributes:
        parts: the metrics.
        opinion: what it predicts, as 'mos'.
    """

    name, is_assembled = "fusion", True

    def __init__(
        self,
        parts: Sequence[Metric],
        curves: Sequence[Curve],
        offset: float,
        opinion: str,
        higher_is_better: bool,
    ) -> None:
        check_parts(parts)
        model = [offset, curves, [[part.name, part.settings] for part in parts]]
        names = "+".join(part.name for part in parts)
        super().__init__(None, parts=names, fit=digest(model))
        self._parts, self.curves, self.offset = nn.ModuleList(parts), list(curves), offset
        self.opinion, self.higher_is_better = opinion, higher_is_better
        for facts, join in ((_IF_ANY, any), (_IF_ALL, all), (_THE_MOST, max), (["cost"], sum)):
            for fact in facts:
                setattr(self, fact, join([getattr(part, fact) for part in parts]))
        self.accepts = tuple(role for role in parts[0].accepts if all(role in part.accepts for part in parts))
        ends = [
            curve(torch.tensor(part.score_range, dtype=torch.float64, device="cpu")).sort().values
            for part, curve in zip(parts, curves, strict=True)
        ]
        self.score_range = tuple((offset + torch.stack(ends).sum(0)).tolist())

    @property
    def parts(self) -> list[Metric]:
        return list(self._parts)  # type: ignore[arg-type]

    def for_training(self) -> Metric:
        twin = copy.copy(self)
        # The curves know which way each part points, even where the part does not.
        trained = [part.for_training() if part.knows_direction else part for part in self.parts]
        twin._modules = {"_parts": nn.ModuleList(trained)}
        return twin

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        return self._of_parts("measure", distorted, reference, state)

    def follow(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        return self._of_parts("follow", distorted, reference, state)

    def context(self, fps: float) -> Context:
        before, after, periods = zip(*[part.context(fps) for part in self.parts], strict=True)
        return Context(max(before), max(after), math.lcm(*periods))

    def check_size(self, clip: Clip) -> None:
        for part in self.parts:
            part.check_size(clip)

    def settle(self, values: dict[str, Tensor], scores_first: bool) -> dict[str, Tensor]:
        settled = [part.settle(_own(values, at), scores_first) for at, part in enumerate(self.parts)]
        return {f"{at}/{key}": series for at, own in enumerate(settled) for key, series in own.items()}

    def pool(self, values: dict[str, Tensor]) -> Result:
        results = [pooled(part, _own(values, at)) for at, part in enumerate(self.parts)]
        names = [part.name for part in self.parts]
        keys = [name + f"_{at + 1}" * (names.count(name) > 1) for at, name in enumerate(names)]
        scores = [result.score for result in results]
        per_frame = self.fused([result.per_frame for result in results])
        return Result(self.fused(scores), per_frame, dict(zip(keys, scores, strict=True)))

    def fused(self, scores: Sequence[Tensor]) -> Tensor:
        """The opinion, from each part's scores."""
        return sum_of_curves(self.curves, self.offset, scores)

    def _of_parts(self, step: str, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        values: dict[str, Tensor] = {}
        owner = owner_of(distorted)
        for at, part in enumerate(self.parts):
            hand_to((owner, at), distorted, reference)
            own = state[str(at)] = dict(state.get(str(at), {}))
            measures = getattr(part, step)(distorted, reference if part.needs_reference else distorted, own)
            values |= {f"{at}/{key}": series for key, series in measures.values.items()}
        return Measures(values)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON. Raises `OutputError`."""
        parts = [
            {"metric": part.name, "settings": part.settings, "is_own": not _is_known(part), **curve._asdict()}
            for part, curve in zip(self.parts, self.curves, strict=True)
        ]
        facts = {"opinion": self.opinion, "higher_is_better": self.higher_is_better, "offset": self.offset}
        text = json.dumps(
            {"format": FORMAT, "kind": "fusion", **facts, "parts": parts}, indent=1, default=str
        )
        try:
            Path(path).write_text(text + "\n")
        except OSError as error:
            raise OutputError(f"{path}: {error.strerror}") from None

    @staticmethod
    def load(path: str | os.PathLike[str], own: Collection[Metric] = ()) -> Fusion:
        """Read what `save` wrote. A file never names code, so give the parts that are your `own`.

        Raises:
            WeightsError: the file cannot be read, or is no fusion.
            OptionError: a part is missing.
        """
        try:
            saved = json.loads(Path(path).expanduser().read_bytes())
            if saved["format"] != FORMAT:
                raise WeightsError(
                    f"{path}: has format {int(saved['format'])}, from a newer torchvqa; upgrade"
                )
            curves = [_checked(part["knots"], part["gains"]) for part in saved["parts"]]
            facts = (
                _finite(saved["offset"]),
                str(saved["opinion"]),
                {True: True, False: False}[saved["higher_is_better"]],
            )
            fusion = Fusion([_part(part, own) for part in saved["parts"]], curves, *facts)
        except OSError as error:
            raise WeightsError(f"{path}: {error.strerror}") from None
        except OptionError as error:
            raise OptionError(f"{path}: {error}") from None
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
            raise WeightsError(f"{path}: is not a fusion, as `torchvqa benchmark --fuse` writes") from None
        fusion.name = label_for(Path(path).stem, "fusion")
        return fusion


def check_parts(parts: Collection[Metric]) -> None:
    """Raise `OptionError` for one that cannot be fused."""
    for part in parts:
        if part.stream_data or part.reads_reference_stream or part.data_range is not None:
            raise OptionError(f"{part.name} reads a bitstream or has a data_range, and cannot be fused")


def _own(values: dict[str, Tensor], at: int) -> dict[str, Tensor]:
    """One part's values, with those that all share."""
    prefix = f"{at}/"
    return {
        key.removeprefix(prefix): series
        for key, series in values.items()
        if key.startswith(prefix) or "/" not in key
    }


def _is_known(part: Metric) -> bool:
    """Whether its name and settings make it again."""
    try:
        return type(by_name(part.name, **part.settings)) is type(part)
    except (OptionError, TypeError):
        return False


def _part(saved: dict[str, Any], own: Collection[Metric]) -> Metric:
    name, settings = saved["metric"], saved["settings"]
    if not saved["is_own"]:
        return by_name(name, **settings)
    for metric in own:
        if metric.name == name and json.loads(json.dumps(metric.settings, default=str)) == settings:
            return metric
    raise OptionError(
        f"its part {name} is your own, and a file never names code; "
        f"name that metric beside it, with the settings {settings}"
    )


def _finite(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError
    return float(value)


def _checked(knots: list[Any], gains: list[Any]) -> Curve:
    curve = Curve([*map(_finite, knots)], [*map(_finite, gains)])
    is_monotone = min(curve.gains) > 0 or max(curve.gains) < 0
    if not is_monotone or len(knots) != len(gains) + 1 or curve.knots != sorted(set(curve.knots)):
        raise ValueError
    return curve
