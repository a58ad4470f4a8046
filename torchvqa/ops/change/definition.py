"""How much frames change, as libvmaf's motion feature measures it."""

from torch import Tensor

from torchvqa.backends.examples import ABOUT_GREY
from torchvqa.backends.formulas import Several, Values
from torchvqa.backends.operation import with_kernels
from torchvqa.backends.samples import Scale, scale_codes
from torchvqa.ops.filters import blur, gaussian_taps
from torchvqa.ops.maths import plane_mean
from torchvqa.ops.mirror import mirror_pad
from torchvqa.ops.window.definition import WindowFormula, windowed


def change_signals(x: Values, y: Values) -> Several:
    return (x - y,)


def change_moments(difference: Values) -> Several:
    return (difference,)


def change_terms(means: Several, _p: float, _q: float) -> Several:
    """The size of the blurred difference, and that difference."""
    return abs(means[0]), means[0]


CHANGE = WindowFormula("change", True, change_signals, change_moments, 1, change_terms)


CHANGE_TAPS = gaussian_taps(5, 1.0)


@with_kernels(lambda draw: (*draw.pair(), ABOUT_GREY), samples=2)
def mean_change(now: Tensor, before: Tensor, scale: Scale) -> Tensor:
    """The mean absolute difference of samples (B, H, W) after a blur."""
    size = len(CHANGE_TAPS)
    now, before = (scale_codes(mirror_pad(frames, size // 2), (scale[0], 0)) for frames in (now, before))
    (change,) = windowed(lambda padded: (blur(padded, CHANGE_TAPS),), [now - before], size)
    return plane_mean(change.abs())
