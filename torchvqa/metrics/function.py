"""Any function of two images, as a metric."""

import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchvqa.backends.errors import is_out_of_memory
from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.errors import InputError, OptionError
from torchvqa.core.metric import Metric
from torchvqa.core.result import Measures, Result
from torchvqa.core.tensors import DataRange
from torchvqa.metrics.frame_pooling import set_pooling
from torchvqa.metrics.registry import is_built_in


class FunctionMetric(Metric):
    """`function(distorted, reference)` on each frame. A clip scores the mean of its frames.

    `score`, `batch` and `benchmark` make one of any function or module. Use this for its options.

    Args:
        function: takes stills (B, C, H, W) in 0–1, and gives a score or a map for each, or their mean.
        higher_is_better: by default what the function says of itself, as pyiqa's and torchmetrics' do.
        name: in results; by default the function's.
        channels: 'rgb' or 'luma'. By default a tensor's own channels, and a video's RGB, clipped to 0–1.
        needs_reference: False for a function of the distorted stills alone.
        pooling, percent: over frames, as in `VMAF`.
        data_range: as in `PSNR`.

    >>> l1 = FunctionMetric(torch.nn.functional.l1_loss, higher_is_better=False)
    >>> l1.name, l1(torch.full((2, 3, 8, 8), 0.75), torch.full((2, 3, 8, 8), 0.5))
    ('l1_loss', tensor([0.2500, 0.2500]))
    """

    is_per_frame = is_assembled = True

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        higher_is_better: bool | None = None,
        name: str | None = None,
        channels: str = "auto",
        needs_reference: bool = True,
        pooling: str | None = None,
        percent: float | None = None,
        data_range: DataRange | None = None,
    ) -> None:
        if isinstance(function, type) or not callable(function):
            raise OptionError(
                f"a metric is a name, a torchvqa.Metric instance or a function, got {function!r}"
            )
        home, own_name = _names(function)
        super().__init__(data_range, function=f"{home}.{own_name}", channels=channels)
        self.function, self.channels = function, options.one_of("channels", channels, ("auto", "rgb", "luma"))
        self.needs_reference = options.flag("needs_reference", needs_reference)
        self.name = label_for(str(name or own_name), "" if name else home)
        said = _direction(function) if higher_is_better is None else higher_is_better
        self.knows_direction = said is not None
        self.higher_is_better = said is not None and options.flag("higher_is_better", said)
        set_pooling(self, pooling, percent)
        if pooling == "percentile" and percent is None:
            require_direction(self, "the worst percentile")

    def for_training(self) -> Metric:
        require_direction(self, "a loss")
        return self

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        stills = [self._stills(clip) for clip in (distorted, reference)[: 1 + self.needs_reference]]
        count = distorted.batch * distorted.frames
        scores = None if state.get("takes the mean") else self._call(stills)
        if scores is None or (count > 1 and scores.numel() == 1):
            state["takes the mean"] = True
            scores = torch.stack(
                [self._call([each[at, None] for each in stills]).mean() for at in range(count)]
            )
        if not scores.numel() or (count > 1 and scores.shape[0] != count):
            raise InputError(
                f"{self.name} must give a score for each of {count} images, got {tuple(scores.shape)}"
            )
        return Measures({"score": scores.reshape(distorted.batch, distorted.frames, -1).mean(2)})

    def pool(self, values: dict[str, Tensor]) -> Result:
        return Result(values["score"].mean(1), values["score"])

    def _stills(self, clip: Clip) -> Tensor:
        if self.channels == "luma":
            frames = clip.luma.unsqueeze(2)
        else:
            frames = clip.rgb if clip.is_video or self.channels == "rgb" else clip.planes("auto")[0]
        # Always a copy, since the function may write to what other metrics read.
        return (frames.clamp(0, 1) if clip.is_video else frames.clone()).flatten(0, 1).contiguous()

    def _call(self, stills: list[Tensor]) -> Tensor:
        try:
            scores = self.function(*stills)
        except Exception as error:
            if is_out_of_memory(error):
                raise
            shape = tuple(stills[0].shape)
            raise InputError(
                f"{self.name} failed on stills {shape}: {type(error).__name__}: {error}"
            ) from error
        if isinstance(scores, list) and all(isinstance(each, float | int | np.number) for each in scores):
            scores = np.array(scores)
        if not isinstance(scores, Tensor | np.ndarray | np.number | float | int):
            raise InputError(f"{self.name} must give a tensor of scores, got {type(scores).__name__}")
        return torch.as_tensor(scores).to(stills[0])


def as_metric(given: Any) -> Metric:
    """A metric as it is, or one of a function. Raises `OptionError`."""
    return given if isinstance(given, Metric) else FunctionMetric(given)


def require_direction(metric: Metric, use: str) -> None:
    """Raise `OptionError` unless it is known which scores are the good ones."""
    if not metric.knows_direction:
        raise OptionError(
            f"{use} needs to know whether a higher {metric.name} is better; add :higher_is_better=true or "
            "false to its name, or in Python use FunctionMetric(function, higher_is_better=...)"
        )


def label_for(name: str, home: str) -> str:
    """One that a list of metrics can hold. With a `home`, it cannot be taken for a built-in metric's."""
    label = re.sub(r"[^\w.+-]+", "_", name).strip("_") or "function"
    return f"{home}.{label}" if home and is_built_in(label) else label


def _names(function: Any) -> tuple[str, str]:
    """Its package and its own name. pyiqa's metrics are all of one class."""
    while isinstance(function, functools.partial):
        function = function.func
    name = getattr(function, "metric_name", None) or getattr(function, "__name__", type(function).__name__)
    return str(getattr(function, "__module__", None) or "own").partition(".")[0].strip("_"), str(name)


def _direction(function: Any) -> bool | None:
    if isinstance(higher := getattr(function, "higher_is_better", None), bool):
        return higher
    if isinstance(lower := getattr(function, "lower_better", None), bool):
        return not lower
    return _direction(function.func) if isinstance(function, functools.partial) else None
