"""The parts that metrics are wired from. Each takes tensors, `Video`s or the `Clip`s of a running metric."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
