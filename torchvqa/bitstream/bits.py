"""Reads the fields of a NAL unit."""


class Bits:
    """Reading past the end raises `ValueError`."""

    def __init__(self, unit: bytes) -> None:
        payload = unit[1:].replace(b"\0\0\3", b"\0\0")
        self._value, self._left = int.from_bytes(payload, "big"), 8 * len(payload)

    def read(self, count: int) -> int:
        self._left -= count
        bits, self._value = self._value >> self._left, self._value & ((1 << self._left) - 1)
        return bits

    def unsigned(self, most: int = 1 << 32) -> int:
        """An Exp-Golomb code."""
        value = self.read(2 * (self._left - self._value.bit_length()) + 1) - 1
        if value > most:
            raise ValueError("out of range")
        return value

    def skip(self, codes: int) -> None:
        """That many Exp-Golomb codes, signed or not."""
        for _ in range(codes):
            self.unsigned()
