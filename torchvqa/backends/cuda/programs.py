"""A traced formula as a Triton function."""

import hashlib
import linecache
from collections.abc import Callable
from typing import Any

import triton.language as tl

from torchvqa.backends.cuda.build import inlined
from torchvqa.backends.tracing import Program

_FORMS = {
    "add": "{} + {}", "subtract": "{} - {}", "multiply": "{} * {}", "divide": "{} / {}", "negative": "-{}",
    "less": "{} < {}", "not_more": "{} <= {}", "where": "tl.where({}, {}, {})", "abs": "tl.abs({})",
    "at_least": "tl.where({0} < {1}, {1}, {0})", "at_most": "tl.where({0} > {1}, {1}, {0})",
    "root": "tl.sqrt({})", "log2": "tl.log2({})", "exp2": "tl.exp2({})", "floor": "tl.floor({})",
    "lookup": "tl.load(k + tl.minimum(tl.maximum({}.to(tl.int32), 0), count - 1))",
}  # fmt: skip


def as_function(program: Program, read: Any, arguments_of: Callable[..., str]) -> Any:
    """A function of (sources, place, k, count), where `count` constants lie at k.

    A read becomes a call of `read`, with the source text that `arguments_of` makes of its detail.
    """
    lines = ["def program(sources, place, k, count):"]
    for number, (operation, operands, detail) in program.steps.items():
        if operation == "read":
            text = f"read({arguments_of(*detail)})"
        elif operation in ("literal", "constant"):
            text = repr(detail) if operation == "literal" else f"tl.load(k + {detail})"
        else:
            text = _FORMS[operation].format(*[f"v{each}" for each in operands])
        lines.append(f"    v{number} = {text}")
    source = "\n".join([*lines, f"    return ({''.join(f'v{number}, ' for number in program.results)})\n"])
    # Triton reads a function's source, and finds it here.
    name = f"<formula {hashlib.sha256(source.encode()).hexdigest()}>"
    linecache.cache[name] = len(source), None, source.splitlines(True), name
    names: dict[str, Any] = {"__name__": __name__, "tl": tl, "read": read}
    exec(compile(source, name, "exec"), names)
    return inlined(names["program"])
