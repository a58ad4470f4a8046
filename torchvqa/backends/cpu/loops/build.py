"""Compiles a kernel to machine code that runs without Numba."""

import importlib
import itertools
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import binding as llvm, ir
from numba import njit, types

from torchvqa.backends import formulas
from torchvqa.backends.cpu.arguments import Header, Scratch
from torchvqa.backends.cpu.loops import lanes
from torchvqa.backends.cpu.processor import target_machine

# With no reference counts and no wrappers for Python, the code calls nothing outside itself.
_ALONE: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_WORD = ir.IntType(64)

compiled: Callable[[Any], Any] = njit(error_model="numpy", **_ALONE)
inlined: Callable[[Any], Any] = njit(forceinline=True, error_model="numpy", **_ALONE)


_FUNCTIONS = {"maximum": lanes.at_least, "minimum": lanes.at_most} | vars(lanes)
for_lanes = formulas.compiler({name: _FUNCTIONS[name] for name in formulas.__all__}, inlined)


def machine_code(kernel: str, variant: tuple[Any, ...], kinds: tuple[Any, ...], symbol: str) -> bytes:
    """An object file with the function `symbol`; see `_entry`. The first three are as in `launch`."""
    module, _, name = kernel.rpartition(".")
    function = getattr(importlib.import_module(module), name)
    function, signature = function(*variant) if variant else function, (types.int64, *map(_numba_type, kinds))
    function.compile(signature)
    code = llvm.parse_assembly(function.inspect_llvm(signature))
    code.link_in(llvm.parse_assembly(str(_entry(function.overloads[signature], kinds, symbol))))
    for linked in code.functions:
        if linked.is_declaration and not linked.name.startswith("llvm."):
            raise ImportError(f"it needs {linked.name}")
        if not linked.is_declaration and linked.name != symbol:
            linked.linkage = "internal"
    machine = target_machine()
    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()  # of functions that were inlined
    passes.run(code, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return machine.emit_object(code)


def _entry(kernel: Any, kinds: tuple[Any, ...], symbol: str) -> ir.Module:
    """A function of a `Header` and a `Table`'s words. It runs all tasks that are left."""
    context, description = kernel.target_context, kernel.fndesc
    module = context.create_module(symbol)
    entry = ir.Function(module, ir.FunctionType(ir.VoidType(), [_WORD.as_pointer()]), symbol)
    builder = ir.IRBuilder(entry.append_basic_block())
    places = (builder.gep(entry.args[0], [_WORD(at)]) for at in itertools.count())
    header = dict(zip(Header._fields, places, strict=False))
    words, tasks = map(builder.load, places), builder.load(header["tasks"])
    thread = builder.atomic_rmw("add", header["threads_come"], _WORD(1), "monotonic")
    scratch = builder.inttoptr(builder.load(header["scratch"]), ir.FloatType().as_pointer())
    scratch = builder.gep(scratch, [builder.mul(thread, builder.load(header["floats"]))])
    arguments = [_read(context, builder, kind, words, scratch) for kind in kinds]

    loop = entry.append_basic_block()
    builder.branch(loop)
    builder.position_at_end(loop)
    task = builder.atomic_rmw("add", header["tasks_taken"], _WORD(1), "monotonic")
    with builder.if_then(builder.icmp_signed(">=", task, tasks)):
        builder.ret_void()
    callee = context.declare_function(module, description)
    status, _ = context.call_conv.call_function(
        builder, callee, description.restype, description.argtypes, [task, *arguments]
    )
    with builder.if_then(status.is_error):
        builder.store(_WORD(1), header["failed"])
        builder.ret_void()
    builder.branch(loop)
    return module


def _numba_type(kind: Any) -> Any:
    if isinstance(kind, tuple):
        return types.BaseTuple.from_types([_numba_type(member) for member in kind[1]], kind[0])
    if kind in (int, float):
        return types.int64 if kind is int else types.float32
    return (types.float32 if kind is Scratch else getattr(types, str(kind).removeprefix("torch.")))[::1]


def _read(context: Any, builder: Any, kind: Any, words: Iterator[Any], scratch: Any) -> Any:
    """One argument, as `Table` wrote it."""
    numba_type = _numba_type(kind)
    if isinstance(kind, tuple):
        return context.make_tuple(
            builder, numba_type, [_read(context, builder, member, words, scratch) for member in kind[1]]
        )
    word = next(words)
    if kind is int:
        return word
    if kind is float:
        return builder.fptrunc(builder.bitcast(word, ir.DoubleType()), ir.FloatType())
    array, size = context.make_array(numba_type)(context, builder), _WORD(numba_type.dtype.bitwidth // 8)
    data = builder.gep(scratch, [word]) if kind is Scratch else builder.inttoptr(word, array.data.type)
    context.populate_array(array, data=data, shape=[next(words)], strides=[size], itemsize=size, meminfo=None)
    return array._getvalue()
