"""Memory that knows who may touch it."""

import ctypes

import numpy as np

from tests.ptx.faults import KernelFault

WARP, SHARED = 32, "shared memory"


class Memory:
    """Bytes, with which of them may be touched, and who wrote each since when."""

    def __init__(self, name, data, owned=None, cell_size=1):
        self.name, self.data, self.owned, self.cell_size, self.writes = name, data, owned, cell_size, None

    @staticmethod
    def of(name, tensor):
        size, strides = tensor.element_size(), [step * tensor.element_size() for step in tensor.stride()]
        last = sum((side - 1) * step for side, step in zip(tensor.shape, strides, strict=True))
        span, owned = (last + size) * bool(tensor.numel()), None
        if not tensor.is_contiguous():  # a view does not own what lies between its rows
            owned = np.zeros(span, bool)
            np.ndarray((*tensor.shape, size), bool, owned, strides=(*strides, 1))[...] = True
        data = np.frombuffer((ctypes.c_uint8 * span).from_address(tensor.data_ptr()), np.uint8)
        return Memory(name, data, owned, size)

    def access(self, offsets, dtype, threads, barriers, per_program, values=None):
        """Loads, or stores `values`. `barriers` is how many each thread has passed."""
        outside = (offsets < 0) | (offsets > len(self.data) - dtype.itemsize)
        if self.owned is not None and not outside.any():
            outside = ~self.owned[offsets]
        if outside.any():
            raise KernelFault(f"byte {offsets[outside][0]} is outside {self.name} of {len(self.data)} bytes")
        cells = np.ndarray((len(self.data) - dtype.itemsize + 1,), dtype, self.data, strides=(1,))
        places = offsets // self.cell_size
        if self.writes is not None:
            writers, then = self.writes[places].T
            is_ordered = ((writers - 1) // per_program == threads // per_program) & (then < barriers)
            races = (writers > 0) & (writers - 1 != threads) & ~is_ordered
            if (races if values is None else races & (cells[offsets] != values)).any():
                raise KernelFault(f"another thread wrote this place of {self.name}, with no barrier since")
        if values is None:
            return cells[offsets]
        if self.writes is None:
            self.writes = np.zeros((len(self.data) // self.cell_size, 2), np.int32)
        cells[offsets], self.writes[places] = values, np.stack([threads + 1, barriers], 1)
        lost = cells[offsets] != values
        if self.name == SHARED:  # after a sum, all lanes of a warp store it, each rounded in its own way
            lost &= (self.writes[places, 0] - 1) // WARP != threads // WARP
        if lost.any():
            raise KernelFault(f"two threads write different values to one place of {self.name}")
        return None
