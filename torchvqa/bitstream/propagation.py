"""Follows damage from frame to frame, in decoding order."""

from collections import deque
from dataclasses import dataclass

import av
import numpy as np
import torch
from av.sidedata.sidedata import Type
from numpy.typing import NDArray

from torchvqa.backends.choice import LEAST_FILE_PIXELS, using_kernels, worth_kernels
from torchvqa.bitstream import prediction, severity
from torchvqa.bitstream.prediction import Floats, Reference
from torchvqa.bitstream.syntax import CodedPicture
from torchvqa.core.tracking import Tracking
from torchvqa.media.pixels import plane_rows
from torchvqa.media.side_data import SideDataReader
from torchvqa.ops.inheritance.definition import CELL

MOST_REFERENCES = 16


@dataclass(frozen=True)
class StreamFrame:
    """A frame of an H.264 stream, as a viewer would see it.

    Attributes:
        frame: PyAV's, after concealment. A wholly lost frame repeats the one before.
        kind: 'I', 'P', 'B', or 'lost'.
        lost: whether each macroblock was itself lost, (⌈H/16⌉, ⌈W/16⌉).
        damaged: whether it was concealed or is predicted from damage.
        vectors: (⌈H/8⌉, ⌈W/8⌉, 2), the (x, y) offset in pixels to the frame just before; NaN if unknown.
    """

    frame: av.VideoFrame
    kind: str
    lost: NDArray[np.bool_]
    damaged: NDArray[np.bool_]
    vectors: Floats
    _severity: Floats | None = None  # of each cell, if it is tracked; and what it would be for a repeat
    _severity_repeated: Floats | None = None

    def _repeated(self) -> "StreamFrame":
        """In place of a frame that is lost."""
        everywhere, unknown = np.ones_like(self.lost), np.full_like(self.vectors, np.nan)
        return StreamFrame(
            self.frame, "lost", everywhere, everywhere, unknown, *[self._severity_repeated] * 2
        )


class Propagation:
    """Keeps the reference frames, with their damage."""

    def __init__(self, tracking: Tracking) -> None:
        self._vectors = SideDataReader(Type.MOTION_VECTORS)
        self._tracking, self._pixels = tracking, 0
        self._references: deque[Reference] = deque(maxlen=MOST_REFERENCES)

    def follow(
        self, coded: CodedPicture, frame: av.VideoFrame, place: int, hit: NDArray[np.bool_], orphaned: bool
    ) -> StreamFrame:
        """`hit` holds the lost and the concealed macroblocks. An `orphaned` frame has lost a reference."""
        self._pixels += frame.width * frame.height  # like a pipe, it moves to kernels once it has proved long
        with using_kernels(worth_kernels(self._pixels >= LEAST_FILE_PIXELS, self._tracking.kernel_mode)):
            return self._follow(coded, frame, place, hit, orphaned)

    def _follow(
        self, coded: CodedPicture, frame: av.VideoFrame, place: int, hit: NDArray[np.bool_], orphaned: bool
    ) -> StreamFrame:
        bits, tracking = frame.format.components[0].bits, self._tracking
        luma = torch.from_numpy(plane_rows(frame.planes[0], bits)[:, : frame.width].copy())
        lost, concealed = hit[0], hit[1].repeat(2, 0).repeat(2, 1)
        grid = len(concealed), concealed.shape[1]
        if self._references and self._references[-1].luma.shape != luma.shape:
            self._references.clear()
        nearest = min(
            self._references,
            key=lambda candidate: (candidate.place > place, abs(place - candidate.place)),
            default=None,
        )
        if coded.header.is_idr:
            self._references.clear()

        fresh, change = np.ones((1, *grid), np.float32), None  # the damage of a cell that is lost now
        if tracking.estimates_severity:
            change = severity.change(luma, nearest, 2**bits - 1, grid)
            fresh = np.stack([fresh[0], severity.of_concealment(change, nearest)])

        exported = prediction.exported_vectors(self._vectors.of(frame), grid)
        exported[:, concealed] = np.nan  # the decoder made those up
        inter = ~(np.isnan(exported[0, ..., 0]) & np.isnan(exported[1, ..., 0]))
        references = list(self._references)[-max(coded.header.sequence.references, 1) :]
        vectors, damage = prediction.predict(luma, place, exported, references, len(fresh))
        damage = fresh * inter if orphaned or not references else damage
        damage = np.where(concealed, fresh, prediction.spread_to_intra(damage, ~inter, tracking.intra_steps))
        current = Reference(place, luma, damage, change if nearest else None)
        if coded.header.is_reference:
            self._references.append(current)

        shares = (
            damage[0, ::2, ::2] + damage[0, ::2, 1::2] + damage[0, 1::2, ::2] + damage[0, 1::2, 1::2]
        ) / 4
        rows, columns = -(-frame.height // CELL), -(-frame.width // CELL)
        severities = [] if change is None else [damage[1], severity.of_concealment(change, current)]
        kind, damaged = av.video.frame.PictureType(frame.pict_type).name, shares > tracking.damaged_share
        return StreamFrame(
            frame, kind, lost, damaged, *[array[:rows, :columns] for array in (vectors, *severities)]
        )
