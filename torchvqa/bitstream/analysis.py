"""From coded pictures to frames in display order, each with its damage and its motion."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import av
import numpy as np
from numpy.typing import NDArray

from torchvqa.bitstream import prediction
from torchvqa.bitstream.concealment import MACROBLOCK, ConcealingDecoder
from torchvqa.bitstream.prediction import CELL, Floats, Reference
from torchvqa.bitstream.syntax import CodedPicture
from torchvqa.bitstream.timeline import Timeline
from torchvqa.core.tracking import AS_SHOWN, Tracking
from torchvqa.media.pixels import plane_rows

_SAMPLE = 120  # pictures from which the clock and the order count are learnt
_DEEPEST_REORDERING = 16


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


@dataclass
class Analysis:
    """Iterate over it once. The counts are complete when that ends."""

    pictures: Iterator[CodedPicture]
    show_all: bool = False
    tracking: Tracking = AS_SHOWN
    fps: float | None = None
    undecodable: int = 0  # pictures before the first that decodes
    skipped: int = 0  # B frames after that, which need an earlier picture
    unlocated: int = 0  # frames that are damaged at unknown places
    _references: deque[Reference] = field(default_factory=lambda: deque(maxlen=_DEEPEST_REORDERING))
    _place: int = 0

    def __iter__(self) -> Iterator[StreamFrame]:
        sample = list(itertools.islice(self.pictures, _SAMPLE))
        timeline, decoder = Timeline(sample), ConcealingDecoder(self.show_all)
        waiting: dict[int, CodedPicture] = {}
        group: list[tuple[CodedPicture, av.VideoFrame, int]] = []
        last: StreamFrame | None = None
        shown = unexplained = 0

        def finish() -> Iterator[StreamFrame]:
            nonlocal last
            for (_, _, lost), frame in zip(group, self._analyse(group, decoder), strict=True):
                yield from _lost_frames(last or frame, lost)
                yield (last := frame)
            group.clear()

        for picture in itertools.chain(sample, self.pictures, [None]):
            if picture is not None:
                waiting[picture.index] = replace(picture, units=[])
            for frame in decoder.decode(picture):
                if frame.pts is None or (coded := waiting.pop(frame.pts, None)) is None:
                    continue
                self.fps = self.fps or (1 / timeline.period if timeline.period else decoder.rate)
                lost, shown = timeline.lost_before(coded), shown + 1
                dropped = _given_up(waiting, coded, shown)
                for index in dropped:
                    del waiting[index]
                if shown == 1:
                    self.undecodable = min([coded.index, *waiting])
                    lost = self.undecodable if self.tracking.counts_undecodable else 0
                self.skipped += len(dropped) if shown == 2 else 0
                unexplained += (len(dropped) if shown > 2 else 0) - (lost if shown > 1 else 0)
                if coded.header.is_idr and all(each.index < coded.index for each, _, _ in group):
                    lost, unexplained = lost + max(unexplained, 0), 0
                    yield from finish()
                group.append((coded, frame, lost))
                newest = max(each.index for each, _, _ in group)
                if len(group) > _DEEPEST_REORDERING or min(waiting, default=newest) >= newest:
                    yield from finish()
        yield from finish()
        yield from _lost_frames(last, unexplained + len(waiting))

    def _analyse(
        self, group: list[tuple[CodedPicture, av.VideoFrame, int]], decoder: ConcealingDecoder
    ) -> Iterable[StreamFrame]:
        """A group is closed under reordering, so in decoding order each frame follows its references."""
        places = list(itertools.accumulate((lost + 1 for _, _, lost in group), initial=self._place))[1:]
        self._place, results, orphaned = places[-1] if places else self._place, {}, False
        for place, (coded, frame, _) in sorted(
            zip(places, group, strict=True), key=lambda each: each[1][0].index
        ):
            orphaned |= coded.missing > 0
            results[place] = self._follow(
                coded, frame, place, self._lost_map(coded, frame, decoder), orphaned
            )
        return [results[place] for place in places]

    def _lost_map(
        self, coded: CodedPicture, frame: av.VideoFrame, decoder: ConcealingDecoder
    ) -> NDArray[np.bool_]:
        rows, columns = -(-frame.height // MACROBLOCK), -(-frame.width // MACROBLOCK)
        table = decoder.lost.pop(coded.index, None)
        visible = None if table is None else table[:, :rows, :columns]
        if visible is not None and visible.shape[1:] == (rows, columns) and visible.any():
            return visible
        unlocated = table is not None or frame.is_corrupt or coded.index in decoder.refused
        self.unlocated += unlocated
        return np.full((2, rows, columns), unlocated)

    def _follow(
        self, coded: CodedPicture, frame: av.VideoFrame, place: int, hit: NDArray[np.bool_], orphaned: bool
    ) -> StreamFrame:
        luma = plane_rows(frame.planes[0], frame.format.components[0].bits)[:, : frame.width].copy()
        if coded.header.is_idr or (self._references and self._references[-1].luma.shape != luma.shape):
            self._references.clear()
        lost, concealed = hit[0], hit[1].repeat(2, 0).repeat(2, 1)
        exported = prediction.exported_vectors(frame, (len(concealed), concealed.shape[1]))
        exported[:, concealed] = np.nan  # the decoder made those up
        inter = ~(np.isnan(exported[0, ..., 0]) & np.isnan(exported[1, ..., 0]))
        references = list(self._references)[-max(coded.header.sequence.references, 1) :]
        vectors, damage = prediction.predict(luma, place, exported, references)
        if orphaned or not references:
            damage = inter.astype(np.float32)
        damage = np.maximum(prediction.spread_to_intra(damage, ~inter, self.tracking.intra_steps), concealed)
        if coded.header.is_reference:
            self._references.append(Reference(place, luma, damage))
        damaged = damage.reshape(len(lost), 2, -1, 2).mean((1, 3)) > self.tracking.damaged_share
        kind = av.video.frame.PictureType(frame.pict_type).name
        return StreamFrame(
            frame, kind, lost, damaged, vectors[: -(-frame.height // CELL), : -(-frame.width // CELL)]
        )


def _given_up(waiting: dict[int, CodedPicture], coded: CodedPicture, shown: int) -> list[int]:
    """The pictures that will not come, now that `coded` is the `shown`th frame."""
    # No picture is held back past an IDR picture, or for long. At the start none was due.
    passed = coded.index if coded.header.is_idr or shown <= 2 else coded.index - 2 * _DEEPEST_REORDERING
    held = coded.idr_index if coded.leads_its_idr else None
    return [
        index
        for index, picture in waiting.items()
        if index < passed and index != held and (shown != 2 or _leads(picture, coded))
    ]


def _leads(picture: CodedPicture, shown: CodedPicture) -> bool:
    """Whether a picture comes before one that was shown: the B frames that open a group cut from its past."""
    if picture.header.order is None or shown.header.order is None:
        return True
    cycle = 1 << shown.header.sequence.order_bits
    return (shown.header.order - picture.header.order) % cycle < cycle // 2


def _lost_frames(last: StreamFrame | None, count: int) -> Iterator[StreamFrame]:
    if last is not None and count > 0:
        everywhere, unknown = np.ones_like(last.lost), np.full_like(last.vectors, np.nan)
        yield from [StreamFrame(last.frame, "lost", everywhere, everywhere, unknown)] * count
