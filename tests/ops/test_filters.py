import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.overrides import TorchFunctionMode

from torchvqa.ops.filters import blur, gaussian_taps


def test_a_gpu_never_filters_in_tf32():
    """TF32's ten bits would drown a variance, and cuDNN uses it by default."""
    settings = []

    class Watch(TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            if "conv" in function.__name__:
                settings.append([(kwargs or {}).get(name, True) for name in ("cudnn_enabled", "allow_tf32")])
            return function(*args, **kwargs or {})

    with FakeTensorMode(), Watch():
        blur(torch.empty(3, 32, 32, device="cuda"), gaussian_taps(11, 1.5))
    assert settings == [[False, False]] * 2
