"""libvmaf's JSON models: a support-vector regressor from features to a score."""

import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchvqa.assets.weights import find_weights
from torchvqa.core.errors import WeightsError
from torchvqa.ops.maths import constant, is_traced, widest_float
from torchvqa.ops.memo import remembered
from torchvqa.stages.base import Stage
from torchvqa.stages.vmaf import GAIN_LIMIT
from torchvqa.stages.vmaf_v0 import ADM_NAMES, VIF_NAMES, V0Features
from torchvqa.stages.vmaf_v1 import V1_FEATURES, V1Features

_FRAMES_AT_ONCE = 512  # each is held against all support vectors, which takes 10 kB
MODELS = {"v0.6.1": "vmaf_v0.6.1", "neg": "vmaf_v0.6.1neg", "4k": "vmaf_4k_v0.6.1", "phone": "vmaf_v0.6.1"}
V1_PREFIX = "vmaf_v1.0.16_"
V1_MODELS = [
    V1_PREFIX + rate + view for rate in ("", "hfr_") for view in ("3d0h", "5d0h", "1d5h_2160", "3d0h_2160")
]
MODELS |= {name: name for name in V1_MODELS}
FEATURES = ("motion", "motion2", *VIF_NAMES, *ADM_NAMES)


@dataclass(frozen=True)
class Model:
    """A model file's contents. Slopes and intercepts begin with the score's."""

    features: tuple[tuple[str, float], ...]  # each name and its gain limit
    slopes: tuple[float, ...]
    intercepts: tuple[float, ...]
    gamma: float
    rho: float
    vectors: Tensor  # a coefficient, then the support vector, in each row
    clip: tuple[float, ...]
    transform: tuple[float, ...] | None  # a polynomial, lowest power first
    transform_bounds: tuple[bool, bool]  # its output is not below its input; not above it
    transform_enabled: bool
    feature_set: V0Features | V1Features


class Regressor(Stage):
    """VMAF's score from features (..., F), in the order of `model.features`. It loads on first use.

    Args:
        name: 'v0.6.1', 'neg', '4k', 'phone', a v1 model's name, or the path of a libvmaf JSON model.
        weights: the file of a named model, or a folder that holds it.
    """

    def __init__(self, name: str = "v0.6.1", weights: str | None = None) -> None:
        super().__init__()
        self.settings = {"model": name, "weights": weights}
        path = Path(name if name not in MODELS else weights or "")
        self._version = path.stat().st_mtime_ns if path.is_file() else 0  # a changed file is read again

    @property
    def model(self) -> Model:
        """The model's constants."""
        return remembered(_load, *self._source)

    @property
    def _source(self) -> tuple[str, str | None, int]:
        return self.settings["model"], self.settings["weights"], self._version

    def forward(self, features: Tensor, clip: bool = True) -> Tensor:
        model = self.model
        # Coefficients of ±4 cancel, so the sum needs more digits than float32 has.
        wide = features.to(widest_float(features.device))
        scaled = wide * constant(model.slopes[1:], wide) + constant(model.intercepts[1:], wide)
        coefficients, vectors = remembered(_support, *self._source, wide.device, wide.dtype)
        sums, rows = [], scaled.reshape(-1, 1, scaled.shape[-1])
        for frames in [rows] if is_traced(rows) else rows.split(_FRAMES_AT_ONCE):
            distances = (frames - vectors).square().sum(-1)
            sums.append((torch.exp(-model.gamma * distances) * coefficients).sum(-1))
        score = torch.cat(sums).view(scaled.shape[:-1]) - model.rho
        score = (score - model.intercepts[0]) / model.slopes[0]
        if model.transform and (model.transform_enabled or self.settings["model"] == "phone"):
            mapped = model.transform[0] + score * (model.transform[1] + score * model.transform[2])
            mapped = torch.maximum(mapped, score) if model.transform_bounds[0] else mapped
            score = torch.minimum(mapped, score) if model.transform_bounds[1] else mapped
        return (score.clamp(model.clip[0], model.clip[1]) if clip else score).to(features.dtype)


def _support(
    name: str, weights: str | None, version: int, device: torch.device, dtype: torch.dtype
) -> tuple[Tensor, Tensor]:
    """The coefficients and the support vectors."""
    rows = remembered(_load, name, weights, version).vectors.to(dtype).to(device)
    return rows.select(1, 0), rows.narrow(1, 1, rows.shape[1] - 1)


def _load(name: str, weights: str | None, version: int) -> Model:
    path = find_weights(MODELS[name], weights) if name in MODELS else Path(name)
    try:
        document = json.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise WeightsError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError):
        raise WeightsError(f"{path}: is not JSON; a model is one of libvmaf's .json files") from None
    try:
        return _parse(document.get("model_dict") if isinstance(document, dict) else None)
    except ValueError as error:
        raise WeightsError(f"{path}: {error}") from None


def _parse(fields: Any) -> Model:
    if not isinstance(fields, dict):
        raise ValueError("has no model_dict; bootstrapped models are not supported")
    for field, known in (("model_type", "LIBSVMNUSVR"), ("norm_type", "linear_rescale")):
        if fields.get(field) != known:
            raise ValueError(f"{field} is {fields.get(field)!r}; only {known} is supported")
    names = fields.get("feature_names")
    if not isinstance(names, list) or not names:
        raise ValueError("feature_names must be a list of features")
    settings = fields.get("feature_opts_dicts") or [{}] * len(names)
    if (
        not isinstance(settings, list)
        or len(settings) != len(names)
        or not all(isinstance(of_feature, dict) for of_feature in settings)
    ):
        raise ValueError("feature_opts_dicts must hold one object for each feature")
    slopes, intercepts = (
        _numbers(field, fields.get(field), len(names) + 1) for field in ("slopes", "intercepts")
    )
    if not slopes[0]:
        raise ValueError("the first of slopes is zero")
    transform = fields.get("score_transform") or {}
    if not isinstance(transform, dict) or transform.get("knots"):
        raise ValueError("score_transform must be a polynomial; knots are not supported")
    terms = [transform.get(f"p{power}") for power in range(3)]
    at_least, at_most, enabled = (
        str(transform.get(key)).lower() == "true" for key in ("out_gte_in", "out_lte_in", "enabled")
    )
    order, limits = list(map(_short_name, names)), fields.get("score_clip")
    feature_set: V0Features | V1Features
    if sorted(order) == sorted(V1_FEATURES):
        (correction,) = _numbers(
            "chroma_correction_parameter", [fields.get("chroma_correction_parameter", 0)], 1
        )
        given = {name: value for of_feature in settings for name, value in of_feature.items()}
        features = tuple((name, GAIN_LIMIT) for name in order)
        feature_set = V1Features(order, given, correction)
    else:
        feature_set = V0Features(features := tuple(map(_feature, names, settings)))
    return Model(
        features,
        slopes,
        intercepts,
        *_support_vectors(fields.get("model"), len(names)),
        _numbers("score_clip", limits, 2) if limits else (-math.inf, math.inf),
        _numbers("score_transform", [term or 0 for term in terms], 3) if any(terms) else None,
        (at_least, at_most),
        enabled,
        feature_set,
    )


def _numbers(field: str, values: Any, count: int) -> tuple[float, ...]:
    fits = isinstance(values, list) and len(values) == count
    if not fits or not all(isinstance(value, int | float) and math.isfinite(value) for value in values):
        raise ValueError(f"{field} must be {count} finite numbers")
    return tuple(map(float, values))


def _short_name(name: Any) -> str:
    return re.sub(r"^(VMAF|VMAF_integer|Cambi|Speed_chroma)_feature_|_score$", "", str(name))


def _feature(name: Any, settings: dict[str, Any]) -> tuple[str, float]:
    if (short := _short_name(name)) not in FEATURES:
        known = f"any of {', '.join(FEATURES)}; or all of {', '.join(V1_FEATURES)} alone"
        raise ValueError(f"needs the feature {name}, and torchvqa takes {known}")
    limit = f"{short[:3]}_enhn_gain_limit"
    if unknown := set(settings) - {limit}:
        raise ValueError(f"sets {min(unknown)} for {name} in feature_opts_dicts, which is not supported")
    return short, max(_numbers(limit, [settings.get(limit, GAIN_LIMIT)], 1)[0], 1.0)


def _support_vectors(text: Any, count: int) -> tuple[float, float, Tensor]:
    try:
        head, body = text.split("\nSV\n")
        header = dict(line.split(maxsplit=1) for line in head.splitlines())
        rows = []
        for coefficient, *pairs in filter(None, map(str.split, body.splitlines())):
            values = {int(index): float(value) for index, value in (pair.split(":") for pair in pairs)}
            rows.append(
                [float(coefficient), *(values.pop(index + 1, 0.0) for index in range(count)), *values]
            )
        vectors = torch.tensor(rows, dtype=torch.float64, device="cpu")
        gamma, rho = float(header["gamma"]), float(header["rho"])
        sound = header["kernel_type"] == "rbf" and vectors.shape == (int(header["total_sv"]), count + 1)
        if sound and math.isfinite(gamma + rho + sum(map(sum, rows))):
            return gamma, rho, vectors
    except (AttributeError, KeyError, ValueError):
        pass
    raise ValueError(f"the field model must be a whole libsvm model with an rbf kernel and {count} features")
