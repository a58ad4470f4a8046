"""`Lanes`: a vector of float32 as a Numba type, with its arithmetic.

Loops written on it are vectorised whatever the optimiser thinks, and add in the order written. LLVM maps it
to any processor's registers. A number that meets a vector becomes float32, in every lane.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from torchvqa.backends.cpu.processor import LANES

FLOATS, INTEGERS, FLAGS = (
    ir.VectorType(kind, LANES) for kind in (ir.FloatType(), ir.IntType(32), ir.IntType(1))
)
_FUSING = ("contract",)  # a · b + c may round once; nothing is reordered, and NaN stays NaN
_MANTISSA_BITS, _ROOT_HALF_BITS = 23, 0x3F3504F3  # of float32, and of √½ in it
_ATANH_SERIES = (0.59895532, 0.96147149, 2.88539128)  # log₂((1 + t) / (1 − t)) / t in t², within 3e-8
_EXP2_SERIES = [math.log(2) ** power / math.factorial(power) for power in range(6, -1, -1)]  # 2e-7 in ±0.5

# Its first parameter is Numba's own, which callers leave out.
intrinsic: Callable[[Any], Any] = extending.intrinsic(prefer_literal=True)
Lanes = Any  # for annotations; the functions below exist only in compiled code


class _Vector(types.Type):
    pass


lanes, mask = _Vector("Lanes"), _Vector("Mask")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, FLOATS if kind is lanes else FLAGS)


def shuffled(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    """The lanes of two LLVM vectors, picked by number."""
    return builder.shuffle_vector(first, second, ir.Constant(INTEGERS, list(order)))


def as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A vector as it is, or a number in every lane."""
    if isinstance(kind, _Vector):
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(FLOATS, None), number, ir.IntType(32)(0))
    return shuffled(builder, first, first, [0] * LANES)


def call_llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Call one of LLVM's intrinsics."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _define(function: Any, result: Any, emit: Callable[..., Any], *patterns: tuple[Any, ...]) -> None:
    """Teach Numba `function` for each pattern of argument classes. Overloads compile far more slowly."""

    def fits(*kinds: Any) -> Any:
        return result if any(all(map(isinstance, kinds, pattern)) for pattern in patterns) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(
            builder,
            *[as_vector(context, builder, *typed) for typed in zip(signature.args, values, strict=True)],
        )

    typers = (lambda a: fits(a), lambda a, b: fits(a, b), lambda a, b, c: fits(a, b, c))
    type_callable(function)(lambda _: typers[len(patterns[0]) - 1])
    for pattern in patterns:
        lower_builtin(function, *pattern)(lower)


_MIXED = ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector))
_ANY_ONE = ((_Vector,), (types.Number,))


def _function(result: Any, *patterns: tuple[Any, ...]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make a function of compiled code from one that emits it."""

    def declare(emit: Callable[..., Any]) -> Callable[..., Any]:
        _define(emit, result, emit, *patterns)
        return emit

    return declare


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FUSING)


add, subtract, multiply, divide = map(_arithmetic, ("fadd", "fsub", "fmul", "fdiv"))  # these emit LLVM


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), lanes, _arithmetic(_instruction), *_MIXED)
for _name, _symbol in {"lt": "<", "le": "<=", "eq": "=="}.items():
    _define(getattr(operator, _name), mask, _comparison(_symbol), *_MIXED)
_define(operator.neg, lanes, lambda builder, a: builder.fneg(a), (_Vector,))
_define(abs, lanes, lambda builder, a: call_llvm(builder, f"llvm.fabs.v{LANES}f32", FLOATS, a), (_Vector,))


@_function(lanes, *_ANY_ONE)
def splat(builder: Any, value: Any) -> Any:
    """A number in every lane."""
    return value


@_function(lanes, (_Vector,))
def square(builder: Any, value: Any) -> Any:
    return multiply(builder, value, value)


@_function(lanes, *[(_Vector, *pair) for pair in (*_MIXED, (types.Number, types.Number))])
def where(builder: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    return builder.select(condition, chosen, otherwise)


@_function(lanes, *_MIXED)
def at_least(builder: Any, value: Any, floor: Any) -> Any:
    """NaN in `value` stays."""
    return builder.select(builder.fcmp_ordered("<", value, floor), floor, value)


@_function(lanes, *_MIXED)
def at_most(builder: Any, value: Any, ceiling: Any) -> Any:
    """NaN in `value` stays."""
    return builder.select(builder.fcmp_ordered(">", value, ceiling), ceiling, value)


@_function(lanes, (_Vector,))
def rounded(builder: Any, value: Any) -> Any:
    """To the nearest whole number, and ties to the even one."""
    return call_llvm(builder, f"llvm.rint.v{LANES}f32", FLOATS, value)


@_function(lanes, (_Vector,))
def log2(builder: Any, value: Any) -> Any:
    """Of positive values, from the exponent's bits and a series. Infinity and NaN give NaN."""
    bits, shift, one = builder.bitcast(value, INTEGERS), INTEGERS(_MANTISSA_BITS), FLOATS(1.0)
    exponent = builder.ashr(builder.sub(bits, INTEGERS(_ROOT_HALF_BITS)), shift)
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), FLOATS)
    ratio = divide(builder, subtract(builder, mantissa, one), add(builder, mantissa, one))
    power, series = multiply(builder, ratio, ratio), FLOATS(_ATANH_SERIES[0])
    for coefficient in _ATANH_SERIES[1:]:
        series = add(builder, multiply(builder, series, power), FLOATS(coefficient))
    whole = add(builder, multiply(builder, value, FLOATS(0.0)), builder.sitofp(exponent, FLOATS))
    return add(builder, multiply(builder, ratio, series), whole)


@_function(lanes, (_Vector,))
def exp2(builder: Any, value: Any) -> Any:
    """From a series and the exponent's bits. Results stay within float32's normal numbers."""
    value = at_most(builder, at_least(builder, value, FLOATS(-125.0)), FLOATS(127.0))
    whole = rounded(builder, value)
    rest, series = subtract(builder, value, whole), FLOATS(_EXP2_SERIES[0])
    for coefficient in _EXP2_SERIES[1:]:
        series = add(builder, multiply(builder, series, rest), FLOATS(coefficient))
    # After this addition the exponent stands in the lowest bits, even where a conversion would be undefined.
    biased = builder.bitcast(builder.fadd(whole, FLOATS(2.0**_MANTISSA_BITS + 127)), INTEGERS)
    return multiply(builder, series, builder.bitcast(builder.shl(biased, INTEGERS(_MANTISSA_BITS)), FLOATS))


@_function(lanes, (_Vector,))
def root(builder: Any, value: Any) -> Any:
    return call_llvm(builder, f"llvm.sqrt.v{LANES}f32", FLOATS, value)


@_function(lanes, (_Vector,))
def backwards(builder: Any, value: Any) -> Any:
    return shuffled(builder, value, value, range(LANES - 1, -1, -1))


@_function(types.float32, (_Vector,))
def total(builder: Any, value: Any) -> Any:
    """The sum of the lanes, by halves."""
    half = LANES
    while half := half // 2:
        value = builder.fadd(
            value, shuffled(builder, value, value, [(lane + half) % LANES for lane in range(LANES)])
        )
    return builder.extract_element(value, ir.IntType(32)(0))


@_function(types.float32, (_Vector,))
def first_lane(builder: Any, value: Any) -> Any:
    return builder.extract_element(value, ir.IntType(32)(0))


@_function(types.boolean, (_Vector,))
def in_any(builder: Any, condition: Any) -> Any:
    """Whether a comparison holds in any lane."""
    return builder.icmp_unsigned("!=", builder.bitcast(condition, ir.IntType(LANES)), ir.IntType(LANES)(0))


@_function(mask, (types.Number,))
def first_lanes(builder: Any, count: Any) -> Any:
    """True in that many lanes."""
    return builder.fcmp_ordered("<", FLOATS([float(lane) for lane in range(LANES)]), count)


@_function(types.UniTuple(lanes, 2), (_Vector, _Vector))
def evens_and_odds(builder: Any, first: Any, second: Any) -> Any:
    """Every second value of two vectors in a row, from the first on and from the second on."""
    return cgutils.pack_array(
        builder, [shuffled(builder, first, second, range(odd, 2 * LANES, 2)) for odd in (0, 1)]
    )


@_function(types.UniTuple(lanes, 2), (_Vector, _Vector))
def interleaved(builder: Any, evens: Any, odds: Any) -> Any:
    """The inverse of `evens_and_odds`."""
    return cgutils.pack_array(builder, _by_turns(builder, evens, odds))


def _by_turns(builder: Any, evens: Any, odds: Any) -> list[Any]:
    order = [place // 2 + place % 2 * LANES for place in range(2 * LANES)]
    return [shuffled(builder, evens, odds, part) for part in (order[:LANES], order[LANES:])]


@intrinsic
def transposed(_: Any, vectors: Any) -> Any:
    """Of a tuple of as many vectors as each has lanes."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows, half = cgutils.unpack_tuple(builder, values[0]), LANES // 2
        for _ in range(half.bit_length()):
            rows = [row for at in range(half) for row in _by_turns(builder, rows[at], rows[at + half])]
        return cgutils.pack_array(builder, rows)

    return vectors(vectors), build


def _for_each_member(emit: Callable[..., Any], kinds: tuple[Any, ...]) -> Any:
    """An intrinsic that applies `emit` along tuples of vectors. A number takes part in each step."""
    result = kinds[-1]

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        columns = [
            cgutils.unpack_tuple(builder, value)
            if kind == result
            else [as_vector(context, builder, kind, value)] * len(result)
            for kind, value in zip(kinds, values, strict=True)
        ]
        return cgutils.pack_array(
            builder, [emit(builder, *members) for members in zip(*columns, strict=True)]
        )

    return result(*kinds), build


@intrinsic
def each_times(_: Any, weight: Any, vectors: Any) -> Any:
    """weight · v, for each of a tuple of vectors."""
    return _for_each_member(multiply, (weight, vectors))


@intrinsic
def each_plus_pair(_: Any, totals: Any, weight: Any, first: Any, second: Any) -> Any:
    """total + weight · (first + second), along tuples of vectors: one step of a symmetric filter."""

    def emit(builder: Any, so_far: Any, tap: Any, a: Any, b: Any) -> Any:
        return add(builder, so_far, multiply(builder, tap, add(builder, a, b)))

    return _for_each_member(emit, (totals, weight, first, second))
