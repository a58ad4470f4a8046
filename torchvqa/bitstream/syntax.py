"""The few fields of ITU-T H.264 that group slices into pictures and show which pictures are missing."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from torchvqa.bitstream.bits import Bits
from torchvqa.bitstream.marking import restarts
from torchvqa.bitstream.parameters import PictureSet, Sequence, read_picture_set, read_sequence

START_CODE = b"\0\0\1"
SLICE, IDR_SLICE, SEQUENCE_SET, PICTURE_SET, DELIMITER = 1, 5, 7, 8, 9
_MOST_OTHER_UNITS = 1024  # held while no slice comes
_LONGEST_HEADER = 1024  # bytes, with weights for 64 references


class Unit(NamedTuple):
    """A NAL unit with no start code, and the time in seconds of the picture that it begins, if known."""

    data: bytes
    time: float | None = None

    @property
    def kind(self) -> int:
        return self.data[0] & 0x1F


@dataclass(frozen=True)
class Header:
    """What all slices of a picture share."""

    sequence: Sequence
    is_idr: bool
    is_reference: bool
    frame_number: int
    parity: int | None  # of a field picture
    idr_number: int
    order: int | None
    restarts: bool = field(default=False, compare=False)  # then counts go on as after an IDR picture


@dataclass
class CodedPicture:
    """An access unit. `index` counts in decoding order; `missing` reference frames were lost before it.

    `idr_index` is the index of the last IDR picture up to this one.
    """

    index: int
    header: Header
    time: float | None
    missing: int
    idr_index: int | None
    units: list[bytes] = field(default_factory=list)

    @property
    def leads_its_idr(self) -> bool:
        """Whether it may be shown before the IDR picture that it follows: its order count is below zero."""
        order, bits = self.header.order, self.header.sequence.order_bits
        return order is not None and self.idr_index is not None and order >= 1 << bits - 1


def split_units(data: bytes) -> list[bytes]:
    """The NAL units after each start code."""
    return [unit for part in data.split(START_CODE)[1:] if (unit := part.rstrip(b"\0"))]


def join_units(units: Iterable[bytes]) -> bytes:
    """Annex B."""
    return b"".join(b"\0" + START_CODE + unit for unit in units)


def coded_pictures(units: Iterable[Unit]) -> Iterator[CodedPicture]:
    """Group units into pictures by their own headers, which holds when the container's framing is lost."""
    sequences: dict[int, Sequence] = {}
    picture_sets: dict[int, PictureSet] = {}
    picture: CodedPicture | None = None
    others: list[bytes] = []
    time: float | None = None
    last: Header | None = None
    unreadable = 0  # pictures at the start; a first slice begins with a set bit
    last_start, last_reference, delimited = -1, None, False
    for unit in units:
        time = time if unit.time is None else unit.time
        try:
            if unit.kind not in (SLICE, IDR_SLICE):
                others = [*others[-_MOST_OTHER_UNITS:], unit.data]
                delimited |= unit.kind == DELIMITER
                _read_parameters(unit, sequences, picture_sets)
                continue
            start, header = _read_slice(unit, sequences, picture_sets)
        except (ValueError, KeyError):
            unreadable += picture is None and unit.kind in (SLICE, IDR_SLICE) and unit.data[1:2] >= b"\x80"
            continue  # cut inside its header, or its parameter sets have not come yet

        if picture is None or header != last or start == 0 or (delimited and start <= last_start):
            first = picture.header if picture else header
            second_field = {first.parity, header.parity} == {
                0,
                1,
            } and first.frame_number == header.frame_number
            if picture is None or not second_field or last != first:
                if picture:
                    yield picture
                index = picture.index + 1 if picture else unreadable
                idr_index = index if header.is_idr else picture.idr_index if picture else None
                picture = CodedPicture(index, header, time, _missing(header, last_reference), idr_index)
                if header.is_reference or picture.missing:
                    last_reference = header.frame_number - (not header.is_reference)
        last_reference = 0 if header.restarts else last_reference
        picture.units += [*others, unit.data]
        others, time, last, last_start, delimited = [], None, header, start, False
    if picture:
        yield picture


def _missing(header: Header, last_reference: int | None) -> int:
    if header.is_idr or header.sequence.gaps_allowed or last_reference in (None, header.frame_number):
        return 0
    gap = (header.frame_number - (last_reference or 0) - 1) % (1 << header.sequence.frame_number_bits)
    # A long gap that ends at a low number is more likely a lost IDR picture, which restarts the count.
    return min(gap, max(header.frame_number, 1)) if gap > 3 else gap


def _read_parameters(unit: Unit, sequences: dict[int, Sequence], picture_sets: dict[int, PictureSet]) -> None:
    if unit.kind == SEQUENCE_SET:
        sequences.update([read_sequence(Bits(unit.data[:1024]))])
    elif unit.kind == PICTURE_SET:
        picture_sets.update([read_picture_set(Bits(unit.data))])


def _read_slice(
    unit: Unit, sequences: dict[int, Sequence], picture_sets: dict[int, PictureSet]
) -> tuple[int, Header]:
    bits = Bits(unit.data[:_LONGEST_HEADER])
    start, slice_type, picture_set = bits.unsigned(), bits.unsigned(9), picture_sets[bits.unsigned(255)]
    sequence = sequences[picture_set.sequence]
    is_idr = unit.kind == IDR_SLICE
    is_reference = bool(unit.data[0] & 0x60)
    bits.read(2 * sequence.separate_planes)
    frame_number = bits.read(sequence.frame_number_bits)
    parity = bits.read(1) if sequence.has_fields and bits.read(1) else None
    idr_number = bits.unsigned() if is_idr else 0
    order = bits.read(sequence.order_bits) if sequence.order_bits else None
    is_restart = (
        is_reference and not is_idr and restarts(bits, slice_type, parity is not None, sequence, picture_set)
    )
    return start, Header(sequence, is_idr, is_reference, frame_number, parity, idr_number, order, is_restart)


def first_macroblock(unit: bytes) -> int:
    """Where a slice starts, or 0 if it is too short to say."""
    try:
        return Bits(unit[:16]).unsigned()
    except ValueError:
        return 0
