"""Moves decoded planes to the device. On CUDA, one chunk crosses while the one before it is measured."""

from collections import deque
from typing import Any

import torch
from torch import Tensor

_CHUNKS_IN_FLIGHT = 2


class Uploads:
    """Planes come in pinned buffers, which torch's allocator reuses once their copy has ended."""

    def __init__(self, device: torch.device) -> None:
        self._device = device
        self._stream = torch.cuda.Stream(device) if device.type == "cuda" else None
        self._measured: deque[Any] = deque()

    def __call__(self, plane: Tensor) -> Tensor:
        """The plane on the device, for use on the current stream."""
        if self._stream is None:  # only CUDA keeps the source of a copy that does not block
            return plane.to(self._device)
        measuring = torch.cuda.current_stream(self._device)
        if plane.is_cuda:  # the GPU decoded it
            source = torch.cuda.default_stream(self._device)
        else:
            with torch.cuda.stream(source := self._stream):
                plane = plane.to(self._device, non_blocking=True)
        measuring.wait_stream(source)
        plane.record_stream(measuring)
        return plane

    def end_chunk(self) -> None:
        """Wait if the GPU lags, or chunks would pile up in its memory."""
        if self._stream is not None:
            self._measured.append(torch.cuda.current_stream(self._device).record_event())
            if len(self._measured) >= _CHUNKS_IN_FLIGHT:
                self._measured.popleft().synchronize()
