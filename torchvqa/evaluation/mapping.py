"""A fitted mapping from a metric's scores to opinion scores."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from torchvqa.core import options
from torchvqa.core.errors import InputError, OutputError
from torchvqa.evaluation.arrays import plain
from torchvqa.media.replacing import replace_text
from torchvqa.ops.maths import constant, widest_float
from torchvqa.tables.text import read_bytes, unicode_text

FORMAT = 1
# The parameters of each kind. 'similarity' has λ, then its training scores, then their opinions.
KINDS = {"logistic4": 4, "logistic5": 5, "psychometric": 3, "cubic": 4, "similarity": 1, "none": 0}


class OpinionMapping(nn.Module):
    """Scores to predicted opinion scores, differentiably. It has no state and no trainable parameter.

    With x the score's place in `span`, 0 at its start and 1 at its end, and σ the logistic function:

    - logistic4: b₁ σ(b₂ (x − b₃)) + b₄
    - logistic5: b₁ σ(b₂ (x − b₃)) + b₄ + b₅ x
    - psychometric: b₁ σ(b₂ (x − b₃))
    - cubic: b₁ + b₂ x + b₃ x² + b₄ x³, monotonic in the span and straight beyond it
    - similarity: the mean of the training opinions, weighted by exp(−λ |x − xᵢ|)
    - none: the score itself

    Attributes:
        metric, settings: the metric that it was fitted for; the settings are None if they are not known.
        opinion: what it predicts, as 'dmos'.
    """

    def __init__(
        self,
        kind: str,
        coefficients: Sequence[float],
        span: Sequence[float],
        metric: str | None = None,
        settings: dict[str, Any] | None = None,
        opinion: str = "opinion",
    ) -> None:
        super().__init__()
        self.kind, self.span = options.one_of("mapping", kind, KINDS), options.interval("span", span)
        self.coefficients = [options.number("a coefficient", value) for value in coefficients]
        count = len(self.coefficients)
        if not (count % 2 and count > 1 if kind == "similarity" else count == KINDS[kind]):
            raise InputError(f"a {kind} mapping cannot have {count} coefficients")
        self.metric, self.settings, self.opinion = metric, settings, opinion

    def forward(self, scores: Tensor) -> Tensor:
        dtype = scores.dtype if scores.dtype == torch.float64 else torch.float32
        if self.kind == "none":
            return scores.to(dtype)
        # A nearly straight logistic is the difference of large numbers.
        x = (scores.to(widest_float(scores.device)) - self.span[0]) / (self.span[1] - self.span[0])
        b = self.coefficients
        if self.kind == "similarity":
            places, opinions = constant(b[1:], x).chunk(2)
            return (torch.softmax(-b[0] * (x.unsqueeze(-1) - places).abs(), -1) * opinions).sum(-1).to(dtype)
        if self.kind == "cubic":
            u = x.clamp(0, 1)
            return (
                b[0] + u * (b[1] + u * (b[2] + u * b[3])) + (x - u) * (b[1] + u * (2 * b[2] + 3 * u * b[3]))
            ).to(dtype)
        offset, slope = (*b[3:], 0.0, 0.0)[:2]
        return (b[0] * torch.sigmoid(b[1] * (x - b[2])) + offset + slope * x).to(dtype)

    def predict(self, scores: Any) -> Any:
        """A number or a list, from the same."""
        return self(torch.tensor(plain(scores), dtype=torch.float64)).tolist()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON."""
        fields = ("kind", "coefficients", "span", "metric", "settings", "opinion")
        document = {"format": FORMAT, **{name: getattr(self, name) for name in fields}}
        try:
            replace_text(Path(path), json.dumps(document, allow_nan=False, indent=1) + "\n")
        except OSError as error:
            raise OutputError(f"{path}: {error.strerror}") from None

    @staticmethod
    def load(path: str | os.PathLike[str]) -> OpinionMapping:
        """Read what `save` wrote; raises `InputError`."""
        text = unicode_text(read_bytes(Path(path)))
        try:
            document = json.loads(text or "")
            if (version := document.pop("format")) == FORMAT:
                mapping = OpinionMapping(**document)
                if isinstance(mapping.metric, str | None) and isinstance(mapping.settings, dict | None):
                    return mapping
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            version = math.nan
        if isinstance(version, int) and version > FORMAT:
            raise InputError(f"{path}: has format {version}, from a newer torchvqa; upgrade")
        raise InputError(f"{path}: is not a mapping, as `torchvqa benchmark --save-mappings` writes")
