"""The few fields of ITU-T H.264 that group slices into pictures and show which pictures are missing."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

START_CODE = b"\0\0\1"
SLICE, IDR_SLICE, SEQUENCE_SET, PICTURE_SET, DELIMITER = 1, 5, 7, 8, 9
_PROFILES_WITH_FORMAT = (44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244)
_MOST_OTHER_UNITS = 1024  # held while no slice comes


class Unit(NamedTuple):
    """A NAL unit with no start code, and the time in seconds of the picture that it begins, if known."""

    data: bytes
    time: float | None = None

    @property
    def kind(self) -> int:
        return self.data[0] & 0x1F


@dataclass(frozen=True)
class Sequence:
    """Of a sequence parameter set."""

    separate_planes: bool
    frame_number_bits: int
    order_bits: int  # 0 unless slices carry the picture order count
    references: int
    gaps_allowed: bool
    has_fields: bool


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


@dataclass
class CodedPicture:
    """An access unit. `index` counts in decoding order; `missing` reference frames were lost before it."""

    index: int
    header: Header
    time: float | None
    missing: int
    units: list[bytes] = field(default_factory=list)


class _Bits:
    def __init__(self, data: bytes) -> None:
        payload = data[1:].replace(b"\0\0\3", b"\0\0")
        self._value, self._left = int.from_bytes(payload, "big"), 8 * len(payload)

    def read(self, count: int) -> int:
        self._left -= count  # past the end, the shift raises ValueError
        bits, self._value = self._value >> self._left, self._value & ((1 << self._left) - 1)
        return bits

    def unsigned(self, most: int = 1 << 32) -> int:
        value = self.read(2 * (self._left - self._value.bit_length()) + 1) - 1
        if value > most:
            raise ValueError("out of range")
        return value


def split_units(data: bytes) -> list[bytes]:
    """The NAL units after each start code."""
    return [unit for part in data.split(START_CODE)[1:] if (unit := part.rstrip(b"\0"))]


def join_units(units: Iterable[bytes]) -> bytes:
    """Annex B."""
    return b"".join(b"\0" + START_CODE + unit for unit in units)


def coded_pictures(units: Iterable[Unit]) -> Iterator[CodedPicture]:
    """Group units into pictures by their own headers, which holds when the container's framing is lost."""
    sequences: dict[int, Sequence] = {}
    picture_sets: dict[int, int] = {}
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
                picture = CodedPicture(index, header, time, _missing(header, last_reference))
                if header.is_reference or picture.missing:
                    last_reference = header.frame_number - (not header.is_reference)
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


def _read_parameters(unit: Unit, sequences: dict[int, Sequence], picture_sets: dict[int, int]) -> None:
    if unit.kind not in (SEQUENCE_SET, PICTURE_SET):
        return
    bits = _Bits(unit.data[:1024])
    if unit.kind == PICTURE_SET:
        number = bits.unsigned(255)
        picture_sets[number] = bits.unsigned(31)
        return
    profile, number, separate_planes = bits.read(24) >> 16, bits.unsigned(31), False
    if profile in _PROFILES_WITH_FORMAT:
        full_chroma = bits.unsigned(3) == 3
        separate_planes = full_chroma and bool(bits.read(1))
        bits.unsigned(), bits.unsigned(), bits.read(1)  # bit depths, lossless coding
        for index in range((12 if full_chroma else 8) * bits.read(1)):
            _skip_scaling_list(bits, (16 if index < 6 else 64) * bits.read(1))
    frame_number_bits, order_type = bits.unsigned(12) + 4, bits.unsigned(2)
    order_bits = bits.unsigned(12) + 4 if order_type == 0 else 0
    if order_type == 1:
        bits.read(1), bits.unsigned(), bits.unsigned()
        for _ in range(bits.unsigned(255)):
            bits.unsigned()
    references, gaps_allowed = bits.unsigned(16), bool(bits.read(1))
    bits.unsigned(), bits.unsigned()  # the size
    has_fields = not bits.read(1)
    sequences[number] = Sequence(
        separate_planes, frame_number_bits, order_bits, references, gaps_allowed, has_fields
    )


def _skip_scaling_list(bits: _Bits, length: int) -> None:
    scale = 8
    for _ in range(length):
        code = bits.unsigned()
        scale = (scale + ((code + 1) // 2 if code % 2 else -code // 2)) % 256
        if not scale:
            return


def _read_slice(
    unit: Unit, sequences: dict[int, Sequence], picture_sets: dict[int, int]
) -> tuple[int, Header]:
    bits = _Bits(unit.data[:48])
    start, _ = bits.unsigned(), bits.unsigned(9)
    sequence, is_idr = sequences[picture_sets[bits.unsigned(255)]], unit.kind == IDR_SLICE
    bits.read(2 * sequence.separate_planes)
    frame_number = bits.read(sequence.frame_number_bits)
    parity = bits.read(1) if sequence.has_fields and bits.read(1) else None
    idr_number = bits.unsigned() if is_idr else 0
    order = bits.read(sequence.order_bits) if sequence.order_bits else None
    return start, Header(sequence, is_idr, bool(unit.data[0] & 0x60), frame_number, parity, idr_number, order)


def first_macroblock(unit: bytes) -> int:
    """Where a slice starts, or 0 if it is too short to say."""
    try:
        return _Bits(unit[:16]).unsigned()
    except ValueError:
        return 0
