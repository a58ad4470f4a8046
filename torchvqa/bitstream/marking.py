"""Finds the command that restarts a stream's counts with no IDR picture (ITU-T H.264, 7.3.3)."""

from torchvqa.bitstream.bits import Bits
from torchvqa.bitstream.parameters import PictureSet, Sequence

_LISTS = (1, 2, 0, 1, 0)  # of references, in P, B, I, SP and SI slices
_RESTART = 5
_OPERANDS = {1: 1, 2: 1, 3: 2, 4: 1, 6: 1}  # of the other memory management operations
_END_OF_REORDERING = 3


def restarts(
    bits: Bits, slice_type: int, is_field: bool, sequence: Sequence, picture_set: PictureSet
) -> bool:
    """Of a reference slice that is no IDR, read as far as its order count. A header cut short says no."""
    lists = _LISTS[slice_type % 5]
    try:
        if sequence.order_bits or sequence.has_order_offsets:
            bits.skip(sequence.has_order_offsets + (picture_set.has_bottom_order and not is_field))
        bits.skip(picture_set.has_redundancy)
        bits.read(lists == 2)  # the kind of direct prediction
        lengths = list(picture_set.list_lengths[:lists])
        if lists and bits.read(1):
            lengths = [bits.unsigned(31) + 1 for _ in lengths]
        for _ in lengths:
            if bits.read(1):
                while bits.unsigned(_END_OF_REORDERING) != _END_OF_REORDERING:
                    bits.skip(1)
        if (False, picture_set.weighs_p, picture_set.weighs_b)[lists]:
            _skip_weights(bits, sum(lengths), sequence.has_chroma)
        if not bits.read(1):
            return False
        while (operation := bits.unsigned(6)) in _OPERANDS:
            bits.skip(_OPERANDS[operation])
        return operation == _RESTART
    except ValueError:
        return False


def _skip_weights(bits: Bits, references: int, has_chroma: bool) -> None:
    bits.skip(1 + has_chroma)
    for _ in range(references):
        bits.skip(2 * bits.read(1))
        bits.skip(4 * bits.read(has_chroma))
