"""The features of the VMAF models before v1: VIF, ADM2 and motion."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchvqa.core.clip import Clip
from torchvqa.core.definition import Context
from torchvqa.stages.vmaf import ADM, GAIN_LIMIT, VIF, FrameChange

Values = dict[str, Tensor]
ADM_NAMES = ("adm2", "adm_scale0", "adm_scale1", "adm_scale2", "adm_scale3")
VIF_NAMES = ("vif_scale0", "vif_scale1", "vif_scale2", "vif_scale3")


@dataclass(frozen=True)
class V0Features:
    """All that `VMAF` asks of a model's features. `features` has their names and gain limits."""

    features: tuple[tuple[str, float], ...]
    context = Context(1, 1)

    def check_size(self, name: str, clip: Clip, usual_check: Callable[[Clip], None]) -> None:
        usual_check(clip)

    def motion(self, reference: Clip) -> Tensor:
        return FrameChange()(reference)

    def measure(self, distorted: Clip, reference: Clip, encoding: Mapping[str, Any]) -> Values:
        """Each frame's values, but for the motion."""
        values: Values = {}
        for name, limit in self.features:
            if "motion" not in name and _label(name, limit) not in values:
                stage, names = (ADM, ADM_NAMES) if name in ADM_NAMES else (VIF, VIF_NAMES)
                found = stage(limit)(distorted, reference).unbind(-1)
                values |= dict(zip([_label(part, limit) for part in names], found, strict=True))
        return values

    def of_stills(self, distorted: Clip, reference: Clip) -> Values:
        """All values of small grey stills."""
        values = self.measure(distorted, reference, {})
        return values | dict.fromkeys(("motion", "motion2"), torch.zeros_like(next(iter(values.values()))))

    def settled(self, values: Values) -> Values:
        """With what a frame takes from its neighbours."""
        motion = values["motion"]
        following = torch.cat([motion.narrow(1, 1, motion.shape[1] - 1), motion.narrow(1, -1, 1)], dim=1)
        return values if "motion2" in values else values | {"motion2": torch.minimum(motion, following)}

    def limited(self, values: Values) -> Values:
        """The details of a result."""
        return values

    def inputs(self, details: Values) -> list[Tensor]:
        """For the regressor."""
        return [details[_label(name, limit)] for name, limit in self.features]

    def for_loss(self, values: Values) -> tuple[Values, Values, Tensor | None]:
        """The details that a loss scores, a perfect copy's, and the shortfall if no enhancement counts."""
        perfect = {
            name: value if "motion" in name else torch.ones_like(value) for name, value in values.items()
        }
        limits = {_label(name, limit): limit for name, limit in self.features if "motion" not in name}
        if set(limits.values()) != {1}:
            return values, perfect, None
        return values, perfect, torch.stack([(1 - values[name]).abs() for name in limits]).mean(0)

    def log_keys(self, details: Iterable[str]) -> dict[str, str]:
        """What libvmaf's log calls them."""
        return {name: f"integer_{name}" for name in details}


def _label(name: str, gain_limit: float) -> str:
    """As in libvmaf's log."""
    return name if gain_limit == GAIN_LIMIT else f"{name}_egl_{gain_limit:g}"
