"""Made-up arguments for any operation, to check and to time its kernel."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torchvqa.backends.example_inputs import MAKERS, Draw
from torchvqa.ops.distortion import adm, vif
from torchvqa.ops.windows.filters import gaussian_taps

SMALL = 2, 45, 70  # planes, height, width: several strips each way, and a remainder
# With the types of the samples, these select a build.
_SELECTING = (
    "taps",
    "size",
    "block",
    "across",
    "with_added",
    "formula",
    "constants",
)
_OF_CODES = {"vif_means": vif.WINDOWS[0], "low_pass": vif.WINDOWS[1], "adm_level": (), "mean_change": ()}
_OPTIONS: dict[str, Any] = dict(zip(("straight", "diagonal"), adm.SENSITIVITIES[0], strict=True))
_OPTIONS |= {"c1": 1e-4, "c2": 9e-4, "least_gain": 0.0, "most_gain": 100.0, "gain_limit": 100.0}
_OPTIONS |= {"size": 8, "block": (8, 8), "radius": 1, "inside": False, "doubles": False}
_OPTIONS |= {
    "padded": True,
    "tolerance": 100.0,
    "factor": 1020.0,
    "largest": False,
    "black": 0.45,
    "grey": 0.55,
    "across": False,
    "with_added": False,
    "formula": "sobel",
    "constants": (),
}


def selection(definition: Callable[..., Any], arguments: Sequence[Any]) -> tuple[Any, ...]:
    """What selects the build of a kernel: for each argument a dtype, an option, or None."""
    code = definition.__code__
    return tuple(
        each.dtype if isinstance(each, Tensor) else _hashable(each) if name in _SELECTING else None
        for name, each in zip(code.co_varnames, arguments, strict=False)
    )


def example(
    definition: Callable[..., Any],
    device: torch.device,
    shape: tuple[int, int, int] = SMALL,
    selected: Sequence[Any] = (),
) -> list[Any]:
    """Arguments with planes of about that shape. A `selection` says which build they are to run on."""
    names = list(inspect.signature(definition).parameters)
    chosen = {name: each for name, each in zip(names, selected, strict=False) if each is not None}
    taps = _OF_CODES.get(definition.__name__, gaussian_taps(11, 1.5))
    options: dict[str, Any] = (
        _OPTIONS | {"taps": taps} | {name: chosen[name] for name in _SELECTING if name in chosen}
    )
    block = options["block"] if "block" in names else (options["size"],) * 2
    least = max(2 * max(block), len(options["taps"]))
    count, height, width = shape[0], max(shape[1], least), max(shape[2], least)

    integers = (draw := Draw()).integers
    reference = integers(20, 236, count, height, width)
    distorted = reference + integers(-20, 21, count, height, width)
    vectors = integers(-9, 10, count, height // block[0], width // block[1], 2)
    tensors = dict.fromkeys(("x", "now", "samples", "current", "distorted"), distorted)
    tensors |= dict.fromkeys(("y", "before", "previous", "reference"), reference)
    tensors |= {
        "x_before": distorted.flip(1),
        "y_before": reference.flip(1),
        "z": integers(20, 236, count, height, width),
        "values": distorted.flatten(1),
        "centres": vectors,
        "vectors": vectors,
    }
    scale = (1.0, -128.0) if definition.__name__ in _OF_CODES else (255.0, 0.0)
    options |= dict.fromkeys(("scale", "x_scale", "y_scale"), scale) | {"count": height * width // 16}

    options["dtype"] = chosen.get(names[0], torch.float32)
    maker = MAKERS.get(definition.__name__)
    own = maker(draw, (count, height, width), options) if maker else {}

    def value_of(name: str) -> Any:
        if name in own:
            return own[name].to(device) if isinstance(own[name], Tensor) else own[name]
        if name not in tensors:
            return options[name]
        dtype = torch.int64 if name in ("centres", "vectors") else chosen.get(name, torch.float32)
        return tensors[name].to(dtype).to(device)

    return [value_of(name) for name in names]


def _hashable(option: Any) -> Any:
    return tuple(option) if isinstance(option, list) else option
