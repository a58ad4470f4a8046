"""A weighted sum of losses."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import torch
from torch import Tensor, nn

from torchvqa.core import options
from torchvqa.core.call import measure_call
from torchvqa.core.clip import Clip
from torchvqa.core.errors import OptionError
from torchvqa.core.frame_log import frame_mean
from torchvqa.core.metric import REDUCTIONS, Input, Loss, Metric, recomputed_frames, reduce
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange, as_called, checked_range, range_of_call
from torchvqa.metrics.foreign_terms import foreign_loss
from torchvqa.metrics.planes import mix_planes, sample_counts
from torchvqa.metrics.recipes import RECIPES
from torchvqa.metrics.specs import build_metrics
from torchvqa.ops.weighting.definition import masked_mean

Term = str | nn.Module


class _PixelError(Metric):
    """L1 or MSE over all samples: a tensor's channels, or a Video's three planes."""

    higher_is_better = False
    score_range = (0.0, float("inf"))
    accepts = ("mask",)

    def __init__(self, name: str) -> None:
        super().__init__()
        self.name = name

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        x, y = (clip.planes("ycbcr" if clip.is_video else "auto") for clip in (distorted, reference))
        size = torch.abs if self.name == "l1" else torch.square
        errors = [
            masked_mean(size(first - second), distorted.mask).mean(2)
            for first, second in zip(x, y, strict=True)
        ]
        return Measures({"error": mix_planes(torch.stack(errors, -1), sample_counts(x))})

    def pool(self, values: dict[str, Tensor]) -> Result:
        return Result(frame_mean(values["error"], values), values["error"])


class WeightedLoss(nn.Module):
    """Σ weight · loss. The metrics among the terms run in one pass, and compute a shared stage once.

    Args:
        terms: each with its weight, as a dict or as pairs. A term is 'l1', 'mse', a metric's name or
            specification, a `Metric` or its loss, or any module that is called with (output, target).
        reduction, recompute: as in `Metric.as_loss`. A term that has its own mean or sum keeps it, and
            values that a module leaves unreduced are averaged within each clip.
        data_range: as in `PSNR`.

    >>> loss = WeightedLoss({"ssim": 0.8, "l1": 0.2})
    >>> output, target = torch.rand(2, 1, 3, 32, 32)
    >>> loss(output, target).shape, list(loss.terms(output, target))
    (torch.Size([]), ['ssim', 'l1', 'total'])
    """

    own_reductions: Mapping[str, str] = {}  # for a loss that was pickled without them

    def __init__(
        self,
        terms: Mapping[Term, float] | Iterable[tuple[Term, float]],
        reduction: str = "mean",
        *,
        recompute: bool | int = False,
        data_range: DataRange | None = None,
    ) -> None:
        super().__init__()
        pairs: list[Any] = list(terms.items() if isinstance(terms, Mapping) else terms)
        if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
            raise OptionError(f'give terms with their weights, as {{"ms-ssim": 1, "l1": 0.2}}; got {terms!r}')
        self.parts = nn.ModuleList(_part(term) for term, _ in pairs)
        names = [part.name if isinstance(part, Metric) else type(part).__name__ for part in self.parts]
        labels = [
            name if names.count(name) == 1 else f"{name}_{names[: at + 1].count(name)}"
            for at, name in enumerate(names)
        ]
        self.weights = {
            label: options.number(f"the weight of {label}", pair[1], 0)
            for label, pair in zip(labels, pairs, strict=True)
        }
        self.reduction = options.one_of("reduction", reduction, REDUCTIONS)
        losses = {
            label: term for label, (term, _) in zip(labels, pairs, strict=True) if isinstance(term, Loss)
        }
        self.own_reductions = {
            label: loss.reduction for label, loss in losses.items() if loss.reduction != "none"
        }
        if reduction == "none" and "sum" in self.own_reductions.values():
            raise OptionError(
                "a term that sums over the batch has no loss for each clip; give the metric itself"
            )
        chunks = [recomputed_frames(recompute), *[loss.recomputed_frames for loss in losses.values()]]
        self.recomputed_frames = min(filter(None, chunks), default=None)
        ranges = {
            checked_range(data_range),
            *[part.data_range for part in self.parts if isinstance(part, Metric)],
        } - {None}
        if len(ranges) > 1:
            raise OptionError("the terms see the same tensors, so they need one data_range")
        self.data_range = ranges.pop() if ranges else None

    @classmethod
    def recipe(cls, name: str, reduction: str = "mean", **settings: Any) -> Self:
        """A sum that is safe alone, on crops of 41 pixels or more. The other arguments are the class's.

        'image' restores stills, 'video' also steadies them over time, and 'codec' goes beside a rate term.
        The first two load AlexNet's weights on first use.

        >>> list(WeightedLoss.recipe("video").weights)
        ['ms-ssim', 'cnn-iqm', 'flicker', 'mse']
        """
        return cls([*RECIPES[options.one_of("recipe", name, RECIPES)].items()], reduction, **settings)

    def forward(
        self, output: Input, target: Input, *, data_range: DataRange | None = None, **given: Tensor | None
    ) -> Tensor:
        """The weighted sum. Arguments are as in `Metric.forward`."""
        return self.terms(output, target, data_range=data_range, **given)["total"]

    def terms(
        self, output: Input, target: Input, *, data_range: DataRange | None = None, **given: Tensor | None
    ) -> dict[str, Tensor]:
        """Each term before its weight, for logging, and the weighted sum under 'total'."""
        metrics = [part for part in self.parts if isinstance(part, Metric)]
        if given.get("mask") is not None and len(metrics) < len(self.parts):
            raise OptionError("a mask cannot reach a term that is not a torchvqa metric; use 'l1' or 'mse'")
        x, y = as_called(output), as_called(target)
        inputs = x, y, given, range_of_call(self.data_range, data_range), self.recomputed_frames
        logs = iter(measure_call(metrics, *inputs, for_loss=True)[0] if metrics else [])
        losses = {}
        for label, part in zip(self.weights, self.parts, strict=True):
            reduction = "none" if self.reduction == "none" else self.own_reductions.get(label, self.reduction)
            if isinstance(part, Metric):
                log = next(logs)
                losses[label] = reduce(log.loss(), reduction, log.counted_clips)
            else:
                losses[label] = reduce(foreign_loss(part, x, y, reduction == "none"), reduction)
        first, *others = (weight * losses[label] for label, weight in self.weights.items())
        return losses | {"total": sum(others, first)}


def _part(term: Term) -> nn.Module:
    if isinstance(term, str):
        if term.lower() in ("l1", "mse"):
            return _PixelError(term.lower())
        term, *others = build_metrics(term).values()
        if others:
            raise OptionError("name one metric in each term")
    if not isinstance(term, nn.Module):
        raise OptionError(f"a term is a name or a module, got {term!r}; wrap a function in FunctionMetric")
    return (
        term.metric if isinstance(term, Loss) else term.for_training() if isinstance(term, Metric) else term
    )
