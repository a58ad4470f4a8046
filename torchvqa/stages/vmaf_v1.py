"""The four features of VMAF v1, from the options in a model's file."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from torchvqa.core import options
from torchvqa.core.clip import Clip
from torchvqa.core.definition import Context
from torchvqa.core.errors import InputError, OptionError
from torchvqa.ops.adm.definition import BY_VIEWING, NOISE_WEIGHT, kept_and_added
from torchvqa.stages.banding import Banding, check_long_side
from torchvqa.stages.speed import ChromaSpEED, least_luma_side
from torchvqa.stages.vmaf import GAIN_LIMIT, SMALLEST_SIDE, FrameChange, detail_cubes

V1_FEATURES = ("cambi", "speed_chroma_uv", "adm3", "motion3")
# Each option that is implemented: libvmaf's default, and its short name in a log.
_OPTIONS: dict[str, tuple[Any, str]] = {
    "adm_csf_mode": (0, "csf"),
    "adm_dlm_weight": (0.5, "dlmw"),
    "adm_enhn_gain_limit": (GAIN_LIMIT, "egl"),
    "adm_min_val": (0.0, "min"),
    "adm_noise_weight": (NOISE_WEIGHT, "nw"),
    "adm_norm_view_dist": (3.0, "nvd"),
    "adm_ref_display_height": (1080, "rdh"),
    "cambi_high_res_speedup": (0, "hrs"),
    "cambi_max_val": (1000.0, "cmxv"),
    "cambi_vis_lum_threshold": (0.0, "vlt"),
    "motion_five_frame_window": (False, "mffw"),
    "motion_max_val": (10000.0, "mmxv"),
    "motion_moving_average": (False, "mma"),
    "speed_kernelscale": (1.0, "ks"),
    "speed_max_val": (1000.0, "mxv"),
    "speed_nn_floor": (0.0, "nnf"),
    "speed_prescale": (1.0, "ps"),
    "speed_prescale_method": ("nearest", "psm"),
    "speed_sigma_nn": (0.29, "snn"),
    "speed_weight_var_mode": (0, "wvm"),
}
_DEFAULTS = {name: default for name, (default, _) in _OPTIONS.items()}
# Of our details: libvmaf's name, and what its options begin with.
_IN_LOGS = {name: (name, "speed") for name in ("speed_chroma_u", "speed_chroma_v", "speed_chroma_uv")}
_IN_LOGS |= {"cambi": ("cambi", "cambi"), "motion3": ("integer_motion3", "motion")}
_IN_LOGS |= {"dlm": ("integer_adm2", "adm"), "aim": ("integer_aim", "adm"), "adm3": ("integer_adm3", "adm")}


class V1Features:
    """As `V0Features`. `given` holds the options of all four, and an unknown one raises `OptionError`.

    `chroma_correction` times 1 − adm3 stands in for a chroma feature that could not be measured.
    """

    def __init__(self, order: Sequence[str], given: Mapping[str, Any], chroma_correction: float) -> None:
        self.order, self.chroma_correction = order, chroma_correction
        if unknown := set(given) - set(_DEFAULTS):
            raise OptionError(f"sets {min(unknown)} in feature_opts_dicts, which is not supported")
        self.options = chosen = _DEFAULTS | dict(given)
        for name, default in _DEFAULTS.items():
            if isinstance(default, bool):
                options.flag(name, chosen[name])
            elif not isinstance(default, str):
                options.number(name, chosen[name], 0)
        needed: dict[str, Any] = {"speed_weight_var_mode": 5, "speed_kernelscale": 1, "adm_csf_mode": 2}
        needed |= {"motion_moving_average": chosen["motion_five_frame_window"]}
        needed |= {"speed_prescale_method": "bilinear"} if chosen["speed_prescale"] != 1 else {}
        for name, value in needed.items():
            if chosen[name] != value:
                raise OptionError(f"has {name} = {chosen[name]!r}; only {value!r} is supported there")
        if (viewing := (chosen["adm_norm_view_dist"], chosen["adm_ref_display_height"])) not in BY_VIEWING:
            raise OptionError(
                f"has an ADM distance and height of {viewing}, and not one of {list(BY_VIEWING)}"
            )
        self.sensitivities, self.gap = BY_VIEWING[viewing], 2 if chosen["motion_five_frame_window"] else 1
        self.context = Context(4, 2) if self.gap == 2 else Context(1, 1)
        self.of_banding = {
            name: chosen[f"cambi_{name}"] for name in ("high_res_speedup", "vis_lum_threshold")
        }
        self.of_chroma = {name: chosen[f"speed_{name}"] for name in ("prescale", "sigma_nn", "nn_floor")}
        Banding(**self.of_banding), ChromaSpEED(**self.of_chroma)  # they check their options

    def check_size(self, name: str, clip: Clip, usual_check: Callable[[Clip], None]) -> None:
        """In place of the usual check, since one long side is enough for CAMBI."""
        check_long_side(name, clip)
        steps = clip.chroma_step if clip.is_video else (2, 2)
        height, width = (
            max(least_luma_side(self.options["speed_prescale"], step), SMALLEST_SIDE) for step in steps
        )
        if clip.height < height or clip.width < width:
            raise InputError(
                f"{name} needs frames of at least {width}x{height} for this model's chroma feature, "
                f"got {clip.width}x{clip.height}; use larger frames, or the model v0.6.1"
            )

    def measure(self, distorted: Clip, reference: Clip, encoding: Mapping[str, Any]) -> dict[str, Tensor]:
        """Each frame's values, before their limits. `encoding` holds arguments of `Banding`."""
        chroma = ChromaSpEED(**self.of_chroma)(distorted, reference)
        detail = self._detail(distorted, reference)
        return {
            "cambi": Banding(**self.of_banding, **encoding)(distorted).to(detail["dlm"].dtype),
            "speed_chroma_uv": chroma.both,
            "speed_chroma_u": chroma.planes.select(2, 0),
            "speed_chroma_v": chroma.planes.select(2, 1),
            "chroma_corrected": chroma.unmeasured,
            **detail,
        }

    def of_stills(self, distorted: Clip, reference: Clip) -> dict[str, Tensor]:
        """All values of small grey stills, on which only ADM can be measured."""
        detail = self._detail(distorted, reference)
        return detail | dict.fromkeys((*V1_FEATURES, "chroma_corrected"), torch.zeros_like(detail["dlm"]))

    def _detail(self, distorted: Clip, reference: Clip) -> dict[str, Tensor]:
        cubes = detail_cubes(
            distorted, reference, self.sensitivities, max(self.options["adm_enhn_gain_limit"], 1), True
        )
        parts = kept_and_added(cubes, distorted.height, distorted.width, self.options["adm_noise_weight"])
        return {
            name: part.view(distorted.batch, -1) for name, part in zip(("dlm", "aim"), parts, strict=True)
        }

    def motion(self, reference: Clip) -> Tensor:
        return FrameChange(self.gap)(reference)

    def settled(self, values: dict[str, Tensor]) -> dict[str, Tensor]:
        """It takes the least change among a frame's neighbours, so it needs the whole clip's."""
        if "motion3" in values:
            return values
        change, gap = values["motion"].clamp(max=self.options["motion_max_val"]), self.gap
        if change.shape[1] <= gap:
            return values | {"motion": torch.zeros_like(change), "motion3": torch.zeros_like(change)}
        known = change[:, gap:]
        parts = [known[:, :1]] * gap
        if gap == 1:
            parts += [torch.minimum(known[:, :-1], known[:, 1:]), known[:, -1:]]
        else:
            parts += [known[:, 1:2], torch.minimum(known[:, :-2], known[:, 2:]), known[:, -1:]]
        least = torch.cat(parts, 1)
        smooth = least if gap == 1 else (least + torch.cat([least[:, :1], least[:, :-1]], 1)) / 2
        motion = torch.cat([torch.zeros_like(change[:, :gap]), known], 1)
        return values | {"motion": motion, "motion3": smooth}

    def adm3(self, values: dict[str, Tensor]) -> Tensor:
        """Before its floor."""
        return torch.lerp(1 - values["aim"], values["dlm"], self.options["adm_dlm_weight"])

    def limited(self, values: dict[str, Tensor]) -> dict[str, Tensor]:
        """With adm3, and within the model's limits."""
        limit, floor = self.options["speed_max_val"], self.options["adm_min_val"]
        chroma = {name: feature.clamp(max=limit) for name, feature in values.items() if "speed" in name}
        cambi = values["cambi"].clamp(max=self.options["cambi_max_val"])
        return values | chroma | {"cambi": cambi, "adm3": self.adm3(values).clamp(min=floor)}

    def inputs(self, details: dict[str, Tensor]) -> list[Tensor]:
        guess = self.chroma_correction * (1 - details["adm3"])
        chroma = torch.where(details["chroma_corrected"] > 0, guess, details["speed_chroma_uv"])
        return [chroma if name == "speed_chroma_uv" else details[name] for name in self.order]

    def for_loss(self, values: dict[str, Tensor]) -> tuple[dict[str, Tensor], dict[str, Tensor], Tensor]:
        """Banding is left out on both sides: it has no gradient, and would only make the loss jump."""
        details, shortfall = self.limited(values), 1 - self.adm3(values)
        details["cambi"] = zero = torch.zeros_like(shortfall)
        return details, details | {"speed_chroma_uv": zero, "adm3": zero + 1}, shortfall

    def log_keys(self, details: Iterable[str]) -> dict[str, str]:
        """What libvmaf's log calls our details: it adds each option that is not its default."""
        suffixes = {
            name: f"_{short}"
            if value is True
            else f"_{short}_{value if isinstance(value, str) else f'{value:g}'}"
            for name, (default, short) in _OPTIONS.items()
            if (value := self.options[name]) != default
        }
        return {
            ours: theirs + "".join(suffix for name, suffix in suffixes.items() if name.startswith(group))
            for ours, (theirs, group) in _IN_LOGS.items()
        }
