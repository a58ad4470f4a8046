"""Which frames of two videos are paired: by an offset, by their content or by their clocks."""

import itertools
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchvqa.alignment.gaps import Coverage, coverage_of
from torchvqa.alignment.matching import Numbers
from torchvqa.alignment.searching import Match
from torchvqa.core.clip import DEFAULT_FPS
from torchvqa.core.notes import Note, remark, warning
from torchvqa.media.seeking import REORDERING
from torchvqa.media.source import Source

_LISTED = 8
_MANY_STRANGERS = 5
_ENDLESS = 1 << 62


class Pairing(NamedTuple):
    """The frame numbers of each pair, and what to say about them."""

    distorted: Sequence[int]
    reference: Sequence[int]
    notes: list[Note]
    coverage: Coverage = Coverage()


def by_offset(offset: int) -> Pairing:
    """Skip `offset` frames of the distorted video, or −`offset` of the reference."""
    role = "distorted video" if offset > 0 else "reference"
    notes = [remark("frames-selected", f"skipped the first {abs(offset)} frame(s) of the {role}")] * bool(
        offset
    )
    return Pairing(range(max(offset, 0), _ENDLESS), range(max(-offset, 0), _ENDLESS), notes)


def by_content(match: Match, length: int) -> Pairing:
    """Each frame of a reference of that length that the distorted video shows, once."""
    numbers, notes = match.numbers, []
    if len(match.strangers) >= _MANY_STRANGERS:
        span = f"{len(match.strangers)} frames from {match.strangers[0]} to {match.strangers[-1]}"
        sentence = f"{span} resemble none of the reference nearby; they were scored where they stand"
        notes.append(warning("frames-unmatched", sentence))
    if not match.is_certain:
        sentence = "neighbouring frames are too alike to be sure of the offset or the rate's pattern"
        notes.append(warning("offset-unsure", sentence))
    if not (changes := describe(numbers, match.ratio, length, 0)):
        return by_offset(0)._replace(notes=notes)
    kept = np.flatnonzero(
        (numbers >= 0) & (numbers < length) & (np.diff(numbers, prepend=numbers[0] - 1) > 0)
    )
    sentence = f"aligned by content: {changes}; scored the {len(kept)} frames that both have"
    said = remark("frames-aligned", sentence)
    return Pairing(
        kept.tolist(), numbers[kept].tolist(), [said, *notes], coverage_of(numbers, kept, match.ratio, length)
    )


def by_time(distorted: Source, reference: Source) -> Pairing:
    """Each reference frame with the distorted frame that is on screen then. Both start at their first."""
    shown, wanted = _times(distorted), _times(reference)
    slack = 0.45 * min(_step(shown), _step(wanted))  # clocks are rounded
    length, wanted = len(wanted), wanted[wanted + slack < shown[-1] + _step(shown)]
    numbers = np.searchsorted(shown, wanted + slack, "right") - 1
    repeated, unused = len(numbers) - len(set(numbers)), len(shown) - len(set(numbers))
    sentence = f"paired frames by time stamps: {repeated} distorted frame(s) repeated, {unused} left out"
    said = remark("frames-aligned", sentence)
    after = length - len(wanted)
    is_cut = after * _step(wanted) > _step(shown) - slack  # a lower rate may end a little sooner
    return Pairing(numbers.tolist(), range(len(numbers)), [said], Coverage(after=after * is_cut))


def _times(source: Source) -> NDArray[np.float64]:
    stamps = [picture.time for picture in source.pictures]
    if None in stamps or (len(stamps) > 1 and len(set(stamps)) == 1):
        if not source.fps:
            raise source.error("has no time stamps and no frame rate; pass --fps, or use --align auto")
        return np.arange(len(stamps)) / source.fps
    # Frames come in the order in which they are shown, but AVI stamps them in that of decoding.
    # A clock that goes back further than frames are reordered has started again.
    times, step = np.array(stamps, float), 1 / (source.fps or DEFAULT_FPS)
    runs = [np.sort(run) for run in np.split(times, np.flatnonzero(np.diff(times) < -REORDERING * step) + 1)]
    starts = itertools.accumulate((run[-1] - run[0] + step for run in runs), initial=0.0)
    return np.concatenate([run - run[0] + start for run, start in zip(runs, starts, strict=False)])


def _step(times: NDArray[np.float64]) -> float:
    return float(np.median(np.diff(times))) if len(times) > 1 else 1 / DEFAULT_FPS


def describe(numbers: Numbers, ratio: Fraction, length: int, start: int) -> str:
    """What a match says of the distorted video, whose frames count from `start`; empty if it is in step."""
    steps, offset, found = np.diff(numbers), -int(numbers[0]), []
    if offset:
        side = "lags" if offset > 0 else "leads"
        found.append(f"the distorted video {side} by {abs(offset)} frame(s) (offset {offset})")
    if ratio != 1:
        rates = f"{ratio.denominator} frame(s) for every {ratio.numerator} of the reference"
        found.append(f"the distorted video has another frame rate, with {rates}")
    inside = (numbers[:-1] >= 0) & (numbers[1:] < length)
    for what, excess in (("repeats", ratio // 1 - steps), ("drops", steps + -ratio // 1)):
        if places := (np.flatnonzero((excess > 0) & inside) + 1 + start).tolist():
            count = int(excess[(excess > 0) & inside].sum())
            found.append(f"the distorted video {what} {count} frame(s), at its frame {_listed(places)}")
    return "; ".join(found)


def _listed(numbers: Sequence[int]) -> str:
    return ", ".join(map(str, numbers[:_LISTED])) + (" and more" if len(numbers) > _LISTED else "")
