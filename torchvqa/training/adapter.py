"""Any metric as a torchmetrics one."""

import hashlib
from collections.abc import Callable
from typing import Any

import torch
import torchmetrics
from torch import Tensor

from torchvqa.core.clip import Frames
from torchvqa.core.errors import OptionError
from torchvqa.core.given import as_map
from torchvqa.core.metric import Metric
from torchvqa.core.modes import evaluating
from torchvqa.core.tensors import as_called, as_frames
from torchvqa.core.video import Video
from torchvqa.metrics.specs import build_metrics
from torchvqa.ops.maths import widest_float


class MeanScore(torchmetrics.Metric):
    """The mean score of all clips since `reset`. Its state is a sum and a count, so shards may be uneven.

    Args:
        metric: a `Metric`, or its name or specification.
        kwargs: those of `torchmetrics.Metric`.

    >>> mean = MeanScore("psnr")
    >>> mean.update(torch.full((2, 1, 8, 8), 0.6), torch.full((2, 1, 8, 8), 0.5))
    >>> mean.compute()
    tensor(20.0000)
    """

    is_differentiable = False
    full_state_update = False

    def __init__(self, metric: Metric | str, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.metric, *others = build_metrics(metric).values()
        if others:
            raise OptionError("MeanScore takes one metric; put several in a MetricCollection")
        self.__dict__["higher_is_better"] = self.metric.higher_is_better  # torchmetrics guards the attribute
        # A MetricCollection merges metrics whose states have equal names and, after one batch, equal values.
        self._state_name = (
            "totals_" + hashlib.sha256(f"{self.metric.name} {self.metric!r}".encode()).hexdigest()[:12]
        )
        self.add_state(self._state_name, torch.zeros(2, dtype=torch.float64), dist_reduce_fx="sum")

    def update(self, preds: Frames, target: Frames | None = None, mask: Tensor | None = None) -> None:
        """Score a batch. A clip that the mask leaves empty does not count."""
        preds = as_called(preds)
        with evaluating([self.metric]):
            scores = self.metric(preds, target, **({} if mask is None else {"mask": mask})).detach()
        sums = torch.stack([scores, torch.ones_like(scores)])
        if mask is not None:
            like = preds.y if isinstance(preds, Video) else as_frames(preds, "preds")
            sums = torch.where(as_map(mask, "mask", like).flatten(1).any(1), sums, 0.0)
        totals = getattr(self, self._state_name)
        setattr(self, self._state_name, totals + sums.to(totals.device).to(totals.dtype).sum(1))

    def compute(self) -> Tensor:
        """The mean, or NaN before any batch."""
        total, count = getattr(self, self._state_name)
        return (total / count).float()

    def _apply(self, fn: Callable[[Tensor], Tensor], *others: Any, **named: Any) -> torch.nn.Module:
        """torch's only hook on `.to()`. The state follows the device, and stays as wide as that allows."""
        device, name = fn(torch.zeros(0, device=self.device)).device, self._state_name
        totals, widest = getattr(self, name), widest_float(device)
        totals = torch.zeros(2, device="cpu") if totals.is_meta else totals.cpu()
        # Not every device could take the old state, and a cast of the model would round it.
        setattr(self, name, totals.float())
        self._defaults[name] = torch.zeros(2, device="cpu")
        moved = super()._apply(fn, *others, **named)
        setattr(self, name, totals.to(widest).to(device))
        self._defaults[name] = torch.zeros(2, dtype=widest, device=device)
        self._computed = None
        return moved
