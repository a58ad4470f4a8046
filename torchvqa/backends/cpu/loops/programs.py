"""A traced formula as LLVM's instructions on vectors."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from torchvqa.backends.cpu.loops import lanes
from torchvqa.backends.cpu.loops.lanes import FLOATS, INTEGERS, call_llvm, shuffled
from torchvqa.backends.cpu.processor import LANES
from torchvqa.backends.tracing import Program

_WORD = ir.IntType(32)
_OPERATIONS: dict[str, Callable[..., Any]] = vars(lanes) | {
    "negative": lambda builder, a: builder.fneg(a),
    "abs": lambda builder, a: call_llvm(builder, f"llvm.fabs.v{LANES}f32", FLOATS, a),
    "floor": lambda builder, a: call_llvm(builder, f"llvm.floor.v{LANES}f32", FLOATS, a),
    "less": lambda builder, a, b: builder.fcmp_ordered("<", a, b),
    "not_more": lambda builder, a, b: builder.fcmp_ordered("<=", a, b),
}


def emitted(builder: Any, program: Program, read: Callable[..., Any], constants: Any) -> list[Any]:
    """The results. `read` takes a read's detail, and `constants` is Numba's structure of an array."""
    values: dict[int, Any] = {}
    for number, (operation, operands, detail) in program.steps.items():
        if operation == "read":
            values[number] = read(*detail)
        elif operation == "literal":
            values[number] = FLOATS([detail] * LANES)
        elif operation == "constant":
            values[number] = _everywhere(builder, builder.load(builder.gep(constants.data, [_WORD(detail)])))
        elif operation == "lookup":
            values[number] = _gathered(builder, constants, values[operands[0]])
        else:
            values[number] = _OPERATIONS[operation](builder, *[values[each] for each in operands])
    return [values[number] for number in program.results]


def _everywhere(builder: Any, value: Any) -> Any:
    first = builder.insert_element(FLOATS(None), value, _WORD(0))
    return shuffled(builder, first, first, [0] * LANES)


def _gathered(builder: Any, constants: Any, places: Any) -> Any:
    """A place outside the constants, or NaN, reads the first."""
    count = _everywhere(builder, builder.sitofp(constants.nitems, ir.FloatType()))
    fits = builder.and_(
        builder.fcmp_ordered(">", places, FLOATS(0.0)), builder.fcmp_ordered("<", places, count)
    )
    index, found = builder.fptosi(builder.select(fits, places, FLOATS(0.0)), INTEGERS), FLOATS(None)
    for lane in map(_WORD, range(LANES)):
        value = builder.load(builder.gep(constants.data, [builder.extract_element(index, lane)]))
        found = builder.insert_element(found, value, lane)
    return found
