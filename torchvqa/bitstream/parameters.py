"""The fields of H.264's parameter sets that a slice header depends on (ITU-T H.264, 7.3.2)."""

from dataclasses import dataclass

from torchvqa.bitstream.bits import Bits

_PROFILES_WITH_FORMAT = (44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 244)


@dataclass(frozen=True)
class Sequence:
    """Of a sequence parameter set."""

    separate_planes: bool
    has_chroma: bool  # coded with the luma
    frame_number_bits: int
    order_bits: int  # 0 unless slices carry the picture order count
    has_order_offsets: bool
    references: int
    gaps_allowed: bool
    has_fields: bool


@dataclass(frozen=True)
class PictureSet:
    """Of a picture parameter set."""

    sequence: int
    has_bottom_order: bool
    list_lengths: tuple[int, int]
    weighs_p: bool
    weighs_b: bool
    has_redundancy: bool


def read_sequence(bits: Bits) -> tuple[int, Sequence]:
    """The set's number, and the set."""
    profile, number, chroma, separate_planes = bits.read(24) >> 16, bits.unsigned(31), 1, False
    if profile in _PROFILES_WITH_FORMAT:
        chroma = bits.unsigned(3)
        separate_planes = chroma == 3 and bool(bits.read(1))
        bits.unsigned(), bits.unsigned(), bits.read(1)  # bit depths, lossless coding
        for index in range((12 if chroma == 3 else 8) * bits.read(1)):
            _skip_scaling_list(bits, (16 if index < 6 else 64) * bits.read(1))
    frame_number_bits, order_type = bits.unsigned(12) + 4, bits.unsigned(2)
    order_bits = bits.unsigned(12) + 4 if order_type == 0 else 0
    has_offsets = order_type == 1 and not bits.read(1)
    if order_type == 1:
        bits.skip(2)
        bits.skip(bits.unsigned(255))
    references, gaps_allowed = bits.unsigned(16), bool(bits.read(1))
    bits.skip(2)  # the size
    planes, counts = (separate_planes, chroma > 0 and not separate_planes), (frame_number_bits, order_bits)
    return number, Sequence(*planes, *counts, has_offsets, references, gaps_allowed, not bits.read(1))


def read_picture_set(bits: Bits) -> tuple[int, PictureSet]:
    """The set's number, and the set."""
    number, sequence, has_bottom_order = bits.unsigned(255), bits.unsigned(31), bool(bits.read(2) & 1)
    if groups := bits.unsigned(7):  # less one
        kind = bits.unsigned(6)
        if kind == 6:
            bits.read((bits.unsigned() + 1) * groups.bit_length())
        elif kind >= 3:
            bits.read(1), bits.unsigned()
        else:
            bits.skip((groups + 1, 0, 2 * groups)[kind])
    lengths = bits.unsigned(31) + 1, bits.unsigned(31) + 1
    weighs_p, weighs_b = bool(bits.read(1)), bits.read(2) == 1
    bits.skip(3)  # quantisers
    return number, PictureSet(sequence, has_bottom_order, lengths, weighs_p, weighs_b, bool(bits.read(3) & 1))


def _skip_scaling_list(bits: Bits, length: int) -> None:
    scale = 8
    for _ in range(length):
        code = bits.unsigned()
        scale = (scale + ((code + 1) // 2 if code % 2 else -code // 2)) % 256
        if not scale:
            return
