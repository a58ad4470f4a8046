"""`--fail-under` and `--fail-over`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from torchvqa.core import options
from torchvqa.core.errors import OptionError


@dataclass(frozen=True)
class Gate:
    """A limit on one metric's score."""

    side: str  # "under" or "over": where a score fails
    label: str
    limit: float

    def passes(self, score: float) -> bool:
        """NaN never does."""
        return score >= self.limit if self.side == "under" else score <= self.limit


def parse_gates(side: str, texts: Sequence[str], labels: Sequence[str]) -> list[Gate]:
    """Gates from `METRIC=VALUE`, or from a bare value where there is one metric."""
    gates = []
    for text in (part.strip() for listed in texts for part in listed.split(",")):
        label, _, value = text.rpartition("=")
        if not label and len(labels) > 1:
            raise OptionError(
                f"--fail-{side} {text} does not say which metric; write it as {labels[0]}={text}"
            )
        try:
            limit = float(value)
        except ValueError:
            limit = math.nan
        if not math.isfinite(limit):
            raise OptionError(f"--fail-{side} takes METRIC=NUMBER, got {text!r}")
        gates.append(Gate(side, options.one_of(f"--fail-{side} metric", label or labels[0], labels), limit))
    return gates
