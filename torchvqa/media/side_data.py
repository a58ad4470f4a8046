"""Reads what a decoder attaches to a frame.

Once `frame.side_data` has been read, PyAV 18.1 frees the metadata of each entry twice, which kills the
process. So it is read here alone, from a twin of the frame that has lost all entries but the wanted one.
"""

from typing import Any

import av

from torchvqa.media.filters import Filters

_KINDS = 64  # FFmpeg 8 has 32


class SideDataReader:
    """Of one of PyAV's kinds. Keep it for all the frames of a video."""

    def __init__(self, kind: Any) -> None:
        others = [number for number in range(_KINDS) if number != kind.value]
        self._kind, self._having = kind, Filters((("sidedata", f"mode=select:type={kind.value}"),))
        self._stripping = Filters(tuple(("sidedata", f"mode=delete:type={number}") for number in others))

    def is_in(self, frame: av.VideoFrame) -> bool:
        return bool(list(self._having.push(frame)))

    def of(self, frame: av.VideoFrame) -> Any:
        """None if the frame has none. Not for a kind that has metadata, as a colour profile does."""
        if not self.is_in(frame):
            return None
        (twin,) = self._stripping.push(frame)
        return twin.side_data.get(self._kind)
