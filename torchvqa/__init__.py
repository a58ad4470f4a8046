"""Fast, batched, differentiable video quality metrics for PyTorch."""

import lazy_loader

# Names load on first use, so that `torchvqa --help` does not wait for torch.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("__version__", "evaluation", "stages", "training")]
