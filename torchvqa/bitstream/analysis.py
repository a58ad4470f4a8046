"""From coded pictures to frames in display order, each with its damage and its motion."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import av
import numpy as np
from numpy.typing import NDArray

from torchvqa.bitstream.concealment import MACROBLOCK, ConcealingDecoder
from torchvqa.bitstream.propagation import Propagation, StreamFrame
from torchvqa.bitstream.syntax import CodedPicture
from torchvqa.bitstream.timeline import Timeline
from torchvqa.core.tracking import AS_SHOWN, Tracking

_SAMPLE = 120  # pictures from which the clock and the order count are learnt
_DEEPEST_REORDERING = 16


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
    _place: int = 0

    def __iter__(self) -> Iterator[StreamFrame]:
        sample = list(itertools.islice(self.pictures, _SAMPLE))
        timeline, decoder = Timeline(sample), ConcealingDecoder(self.show_all)
        propagation = Propagation(self.tracking)
        waiting: dict[int, CodedPicture] = {}
        group: list[tuple[CodedPicture, av.VideoFrame, int]] = []
        last: StreamFrame | None = None
        shown = unexplained = 0

        def finish() -> Iterator[StreamFrame]:
            nonlocal last
            for (_, _, lost), frame in zip(group, self._analyse(group, decoder, propagation), strict=True):
                yield from [(last or frame)._repeated()] * lost if lost else ()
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
                if coded.header.is_idr and all(piece.index < coded.index for piece, _, _ in group):
                    lost, unexplained = lost + max(unexplained, 0), 0
                    yield from finish()
                group.append((coded, frame, lost))
                newest = max(piece.index for piece, _, _ in group)
                if len(group) > _DEEPEST_REORDERING or min(waiting, default=newest) >= newest:
                    yield from finish()
        yield from finish()
        yield from [last._repeated()] * (unexplained + len(waiting)) if last else ()

    def _analyse(
        self,
        group: list[tuple[CodedPicture, av.VideoFrame, int]],
        decoder: ConcealingDecoder,
        propagation: Propagation,
    ) -> Iterable[StreamFrame]:
        """A group is closed under reordering, so in decoding order each frame follows its references."""
        places = list(itertools.accumulate((lost + 1 for _, _, lost in group), initial=self._place))[1:]
        self._place, results, orphaned = places[-1] if places else self._place, {}, False
        for place, (coded, frame, _) in sorted(
            zip(places, group, strict=True), key=lambda entry: entry[1][0].index
        ):
            orphaned |= coded.missing > 0
            results[place] = propagation.follow(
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
