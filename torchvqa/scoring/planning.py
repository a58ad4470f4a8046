"""Works out, before a pair is scored, which frames belong together and how their pictures correspond."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import NamedTuple

from torchvqa.alignment.appearance import on_appearance
from torchvqa.alignment.framing import Shown, choose_framing, relation_in
from torchvqa.alignment.matching import rate_ratios
from torchvqa.alignment.matrices import Matrices, choose_matrices
from torchvqa.alignment.pairing import Pairing, by_content, by_offset, by_time
from torchvqa.alignment.ranges import Ranges, choose_ranges
from torchvqa.alignment.searching import Match, on_disk, search
from torchvqa.alignment.shapes import Framing, likely_framings
from torchvqa.alignment.thumbnails import Thumbnails, thumbnails
from torchvqa.core.errors import InputError
from torchvqa.core.notes import Note
from torchvqa.media.chunks import read_chunks
from torchvqa.media.geometry import Geometry
from torchvqa.media.pipes import is_pipe
from torchvqa.media.source import Source
from torchvqa.scoring.job import Job
from torchvqa.scoring.opening import open_distorted, open_reference
from torchvqa.scoring.selection import Selection

NO_FRAMES = "ends before the first frame that --start or --offset asks for"
_LATER_PAIRS = (4, 12, 28, 60, 150, 400)  # that are looked at if a video starts with no detail


class Plan(NamedTuple):
    """How a distorted file is compared with its reference."""

    pairing: Pairing
    framing: Framing
    ranges: Ranges
    matrices: Matrices = Matrices()
    notes: tuple[Note, ...] = ()


def plan(source: Source, reference: Source | None, selection: Selection) -> Plan:
    """It may read both files once more, and moves both to the first pair. Raises `InputError`."""
    job = selection.job
    if reference is None:
        geometry = Geometry.of(source)
        if job.crop and not (geometry := geometry._replace(region=job.crop.within(geometry.size))).region:
            raise source.error("is {}x{}; --crop {}x{} does not fit in it".format(*geometry.size, *job.crop))
        pairing, is_full = by_offset(job.options["offset"]), source.layout.full_range
        source.move_to(pairing.distorted[selection.first])
        is_full = (
            is_full
            if job.distorted_reading.full_range is None or source.layout.is_rgb
            else job.distorted_reading.full_range
        )
        return Plan(pairing, Framing(geometry, geometry), Ranges(is_full, is_full))
    _check_colours(source, reference)
    if job.options["align"] != "index" and (is_pipe(source.name) or is_pipe(reference.name)):
        raise source.error(
            f"--align {job.options['align']} reads both videos twice, which a pipe does not allow"
        )
    if job.options["align"] == "auto":
        found = _by_content(source, reference, job)
        _pair_at(source, reference, found.pairing, selection.first)
        return _with_later_colours(found, source, reference, job, selection.first)
    pairing = by_offset(job.options["offset"])
    if job.options["align"] == "timestamps":
        with _opened_again(source, reference, job) as again:
            pairing = by_time(*again)
    # The first pair that is read is at hand. Any other costs a second decoder.
    first = selection.first
    if (pair := _pair_at(source, reference, pairing, first)) is None:
        ended = (
            source if first >= len(pairing.distorted) or not source.move_to(source.position) else reference
        )
        raise ended.error(NO_FRAMES)
    if not _has_detail(pair) and _can_look_on(source, reference):
        pair = (
            _detailed_pair(source, reference, pairing, job, [first + later for later in _LATER_PAIRS]) or pair
        )
    return _with_later_colours(_from_pictures(pairing, pair, job), source, reference, job, first)


def _from_pictures(pairing: Pairing, pair: tuple[Shown, Shown], job: Job) -> Plan:
    framing = choose_framing(*pair, job.crop, job.options["stretch"])
    layouts = pair[0].source.layout, pair[1].source.layout
    is_settled = all(layout.has_range_tag for layout in layouts)
    seen = None if is_settled else relation_in(*pair, framing)
    ranges = choose_ranges(layouts, (job.distorted_reading, job.reference_reading), seen)
    return Plan(pairing, framing, ranges, choose_matrices(pair, framing), tuple(on_appearance(pair, framing)))


def _with_later_colours(found: Plan, source: Source, reference: Source, job: Job, first: int) -> Plan:
    """A video may begin in grey, where all matrices agree."""
    if found.matrices.is_open and _can_look_on(source, reference):
        with _opened_again(source, reference, job) as again:
            for later in _LATER_PAIRS:
                if (pair := _pair_at(*again, found.pairing, first + later)) is None:
                    break
                if not (matrices := choose_matrices(pair, found.framing)).is_open:
                    return found._replace(matrices=matrices)
    return found


def _can_look_on(source: Source, reference: Source) -> bool:
    return source.expected_frames != 1 and not (is_pipe(source.name) or is_pipe(reference.name))


def _by_content(source: Source, reference: Source, job: Job) -> Plan:
    """Frames are matched under a framing, which is found from frames that match; so the two take turns."""
    tried = likely_framings(source, reference, job.crop, job.options["stretch"])
    if pair := _detailed_pair(source, reference, by_offset(0), job, [0, *_LATER_PAIRS]):
        with suppress(InputError):
            tried.insert(0, choose_framing(*pair, job.crop, job.options["stretch"]))
    small: dict[tuple[int, Geometry], Thumbnails] = {}

    def match_under(framing: Framing) -> tuple[Match | None, int]:
        with _opened_again(source, reference, job) as again:
            for side, opened in enumerate(again):
                if (key := (side, framing[:2][side])) not in small:
                    chunks = read_chunks(opened, opened.pictures, key[1], 1)
                    try:
                        small[key] = on_disk(thumbnails(chunk.planes, opened.layout) for chunk in chunks)
                    except OSError as error:
                        cause = f"cannot keep its thumbnails in the temporary folder: {error.strerror}"
                        raise opened.error(f"--align auto {cause}; TMPDIR names another") from None
        x, y = small[0, framing.distorted], small[1, framing.reference]
        return search(x, y, rate_ratios(source.fps, reference.fps)), len(y)

    seen, found = set[tuple[Geometry, Geometry]](), None
    while tried:
        if (framing := tried.pop(0))[:2] in seen:
            continue
        seen.add(framing[:2])
        match, length = match_under(framing)
        if match is None:
            continue
        pairing = by_content(match, length)
        # Not the first pair, which may match only because the framing was fitted to it.
        middle = min(match.paired(length) // 2, _LATER_PAIRS[2])
        pair = _detailed_pair(
            source, reference, pairing, job, [middle + later for later in (0, *_LATER_PAIRS)], or_first=True
        )
        assert pair
        found = _from_pictures(pairing, pair, job)
        tried = [found.framing] if len(seen) < 4 else []
    if found is None:
        advice = "check that it was made from it, or give --offset and --crop"
        raise source.error(f"--align auto found no convincing match anywhere in {reference.name}; {advice}")
    return found


@contextmanager
def _opened_again(source: Source, reference: Source, job: Job) -> Iterator[tuple[Source, Source]]:
    with (
        closing(open_distorted(source.name, job)) as first,
        closing(open_reference(reference.name, job)) as second,
    ):
        yield first, second


def _pair_at(source: Source, reference: Source, pairing: Pairing, index: int) -> tuple[Shown, Shown] | None:
    if index >= len(pairing.distorted):
        return None
    picture, theirs = source.move_to(pairing.distorted[index]), reference.move_to(pairing.reference[index])
    return (Shown(source, picture.frame), Shown(reference, theirs.frame)) if picture and theirs else None


def _detailed_pair(
    source: Source, reference: Source, pairing: Pairing, job: Job, indices: list[int], or_first: bool = False
) -> tuple[Shown, Shown] | None:
    first = None
    with _opened_again(source, reference, job) as again:
        for index in indices:
            if (pair := _pair_at(*again, pairing, index)) is None or _has_detail(pair):
                return pair or first
            first = first or (pair if or_first else None)
    return first


def _has_detail(pair: tuple[Shown, Shown]) -> bool:
    return all(shown.has_detail for shown in pair)


def _check_colours(source: Source, reference: Source) -> None:
    """Planes of a kind that we cannot convert compare only with their like."""
    layouts = source.layout, reference.layout
    names = [layout.foreign_matrix or ("RGB" if layout.is_rgb else layout.matrix) for layout in layouts]
    if any(layout.foreign_matrix for layout in layouts) and None not in names and names[0] != names[1]:
        raise source.error(
            f"is {names[0]} and the reference {reference.name} is {names[1]}; convert one to the other first"
        )
