"""What the instructions that touch no memory and no other lane compute."""

import functools
import operator

import numpy as np

from tests.ptx.parsing import TYPES, doubled


def _divide(a, b):
    return a / b if a.dtype.kind == "f" else (a - np.fmod(a, b)) // b


def _divide_fast(a, b):
    """As a GPU does for `div.full`: by a rounded reciprocal, so that x / x need not be 1."""
    fraction, exponent = np.frexp(b)
    return np.ldexp(a.astype(np.float64) * (1 / fraction), -exponent).astype(a.dtype)


def _multiply(flags, a, b):
    if "wide" in flags:
        return a.astype(doubled(a.dtype)) * b
    if "hi" in flags:
        wide = object if a.itemsize == 8 else doubled(a.dtype)
        return (a.astype(wide) * b.astype(wide) >> 8 * a.itemsize).astype(a.dtype)
    return a * b


def _fused(a, b, c):
    return (a.astype(np.longdouble if a.itemsize == 8 else np.float64) * b + c).astype(a.dtype)


def _shift(direction, a, count):
    return direction(a, np.minimum(count, 8 * a.itemsize).astype(a.dtype))  # NumPy too shifts all bits out


def _bit_field(a, first, length):
    bits = 8 * a.itemsize
    length = np.minimum(length, bits - first)
    return _shift(operator.rshift, _shift(operator.lshift, a, bits - first - length), bits - length)


def _permute(a, b, selectors):
    both, result = a.astype(np.uint64) | b.astype(np.uint64) << 32, 0
    for place in range(4):
        selector = selectors >> 4 * place
        byte = (both >> 8 * (selector & 7) & 255).astype(np.uint32)
        result = result | np.where(selector & 8, (byte >> 7) * 255, byte) << 8 * place
    return result


def _compare(how, a, b):
    unordered = (a != a) | (b != b)
    if how in ("nan", "num"):
        return unordered ^ (how == "num")
    holds = getattr(operator, {"lo": "lt", "ls": "le", "hi": "gt", "hs": "ge"}.get(how, how[:2]))(a, b)
    return holds | unordered if how.endswith("u") else holds & ~unordered


def _convert(flags, to, a):
    for flag, rounding in (("rni", np.rint), ("rzi", np.trunc), ("rmi", np.floor), ("rpi", np.ceil)):
        a = rounding(a) if flag in flags else a
    if a.dtype.kind == "f" and to.kind != "f":  # it saturates, and NaN becomes zero
        a = np.clip(np.nan_to_num(a).astype(np.longdouble), np.iinfo(to).min, np.iinfo(to).max)
    return a.astype(to)


def _flushed(a):
    return np.where(np.abs(a) < np.finfo(a.dtype).tiny, a * 0, a) if a.dtype == np.float32 else a


_PLAIN = {
    **{"add": np.add, "sub": np.subtract, "neg": np.negative, "abs": np.abs, "div": _divide, "rem": np.fmod},
    **{"and": operator.and_, "or": operator.or_, "xor": operator.xor, "not": operator.invert},
    **{"min": np.fmin, "max": np.fmax, "fma": _fused, "sqrt": np.sqrt, "ex2": np.exp2, "lg2": np.log2},
    **{"rcp": np.reciprocal, "sin": np.sin, "cos": np.cos, "prmt": _permute},
    "rsqrt": lambda a: 1 / np.sqrt(a),
    "copysign": lambda sign, a: np.copysign(a, sign),
    "popc": lambda a: np.bitwise_count(a).astype(np.uint32),
}
_BY_COUNTS = {
    "shl": functools.partial(_shift, operator.lshift),
    "shr": functools.partial(_shift, operator.rshift),
    "bfe": _bit_field,
}


def computed(instruction, read):
    """The result. `read(operand, dtype)` gives an operand's value in each lane."""
    sources = instruction.operands[1:]
    name, flags, dtype = instruction.name, instruction.flags, instruction.types[-1]
    types = [dtype] * len(sources)
    if name in _BY_COUNTS:
        types[1:] = [TYPES["u32"]] * (len(sources) - 1)
    elif name == "selp":
        types[2] = TYPES["pred"]
    elif name == "mad" and "wide" in flags:
        types[2] = doubled(dtype)
    values = list(map(read, sources, types))
    if "f32x2" in flags:
        values = [each.view(np.float32).reshape(-1, 2) for each in values]
    values = list(map(_flushed, values)) if "ftz" in flags else values
    if name in ("mul", "mad"):
        result = _multiply(flags, *values[:2])
        result = result + values[2] if name == "mad" else result
    elif name == "selp":
        result = np.where(values[2], *values[:2])
    elif name == "setp":
        result = _compare(flags[0], *values)
    elif name == "cvt":
        result = _convert(flags, instruction.types[0], *values)
    elif name == "div" and flags[0] in ("full", "approx"):
        result = _divide_fast(*values)
    elif "NaN" in flags:
        result = {"min": np.minimum, "max": np.maximum}[name](*values)
    else:
        result = (_PLAIN.get(name) or _BY_COUNTS[name])(*values)
    result = _flushed(result) if "ftz" in flags else result
    return result.view(dtype).ravel() if "f32x2" in flags else result
