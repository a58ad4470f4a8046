"""Moves `Lanes` from and to flat arrays. An index is never negative, and `NUMBA_BOUNDSCHECK` checks it."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from torchvqa.backends.cpu.loops.lanes import FLOATS, INTEGERS, call_llvm, intrinsic, lanes, shuffled
from torchvqa.backends.cpu.processor import LANES

_INDEX, _WORD = ir.IntType(64), ir.IntType(32)


def address_of(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: Any, target: Any) -> Any:
    """Of `count` items from `index` on, as a pointer to `target`."""
    parts = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, builder.sub(count, _INDEX(1)))):
            with builder.if_then(builder.icmp_unsigned(">=", end, parts.nitems), likely=False):
                context.call_conv.return_user_exc(builder, IndexError, ("a vector is out of bounds",))
    return builder.bitcast(builder.gep(parts.data, [index]), target.as_pointer())


def vector_at(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    return address_of(context, builder, kind, array, index, _INDEX(LANES), FLOATS)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The floats from `index` on."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(vector_at(context, builder, array, *values), align=4)

    return lanes(array, types.int64), build


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector from `index` on."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], vector_at(context, builder, array, *values[:2]), align=4)

    return types.void(array, types.int64, lanes), build


@intrinsic
def load_each(_: Any, array: Any, index: Any, stride: Any, count: Any) -> Any:
    """A tuple of `count` vectors, a constant, that lie `stride` apart."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = [
            builder.add(values[1], builder.mul(values[2], _INDEX(number)))
            for number in range(count.literal_value)
        ]
        vectors = [builder.load(vector_at(context, builder, array, values[0], at), align=4) for at in places]
        return cgutils.pack_array(builder, vectors)

    return types.UniTuple(lanes, count.literal_value)(array, types.int64, types.int64, count), build


@intrinsic
def store_each(_: Any, array: Any, index: Any, stride: Any, vectors: Any) -> Any:
    """The inverse of `load_each`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for number, vector in enumerate(cgutils.unpack_tuple(builder, values[3])):
            at = builder.add(values[1], builder.mul(values[2], _INDEX(number)))
            builder.store(vector, vector_at(context, builder, array, values[0], at), align=4)

    return types.void(array, types.int64, types.int64, vectors), build


def _first(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: Any) -> tuple[Any, Any]:
    """The address of up to `count` floats, and the lanes that they fill."""
    count = builder.select(builder.icmp_signed("<", count, _INDEX(LANES)), count, _INDEX(LANES))
    counts = builder.insert_element(INTEGERS(None), builder.trunc(count, _WORD), _WORD(0))
    used = builder.icmp_signed(
        "<", INTEGERS(list(range(LANES))), shuffled(builder, counts, counts, [0] * LANES)
    )
    return address_of(context, builder, kind, array, index, count, FLOATS), used


@intrinsic
def load_first(_: Any, array: Any, index: Any, count: Any) -> Any:
    """`count` floats, at least one, and zeros in any lanes that are left. It reads no further."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, used = _first(context, builder, array, *values)
        return call_llvm(
            builder, f"llvm.masked.load.v{LANES}f32.p0", FLOATS, address, _WORD(4), used, FLOATS(None)
        )

    return lanes(array, types.int64, types.int64), build


@intrinsic
def store_first(_: Any, array: Any, index: Any, count: Any, vector: Any) -> Any:
    """Write no more than `count` lanes, at least one."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.if_else(builder.icmp_signed(">=", values[2], _INDEX(LANES)), likely=True) as (
            whole,
            part,
        ):
            with whole:  # a masked store is slow on some processors
                builder.store(values[3], vector_at(context, builder, array, *values[:2]), align=4)
            with part:
                address, used = _first(context, builder, array, *values[:3])
                name = f"llvm.masked.store.v{LANES}f32.p0"
                call_llvm(builder, name, ir.VoidType(), values[3], address, _WORD(4), used)

    return types.void(array, types.int64, types.int64, lanes), build


def _samples(raw: Any, dtype: Any, count: int) -> Any:
    kind = dtype.instance_type

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        item, size = context.get_data_type(kind), kind.bitwidth // 8
        stored, wanted = (ir.VectorType(item, count), FLOATS) if count > 1 else (item, ir.FloatType())
        start = builder.mul(values[1], _INDEX(size))
        found = builder.load(
            address_of(context, builder, raw, values[0], start, _INDEX(count * size), stored), align=1
        )
        if kind == types.float32:
            return found
        return (builder.sitofp if kind.signed else builder.uitofp)(found, wanted)

    return (lanes if count > 1 else types.float32)(raw, types.int64, dtype), build


@intrinsic
def load_as(_: Any, raw: Any, index: Any, dtype: Any) -> Any:
    """A vector of the samples from `index` on, in bytes that hold samples of that type."""
    return _samples(raw, dtype, LANES)


@intrinsic
def load_one_as(_: Any, raw: Any, index: Any, dtype: Any) -> Any:
    """As `load_as`, of one sample."""
    return _samples(raw, dtype, 1)


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line at `index`, which may lie anywhere."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        address = builder.bitcast(address, ir.IntType(8).as_pointer())
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, _WORD(0), _WORD(2), _WORD(1))

    return types.void(array, types.int64), build
