"""What Inductor is told, so that it writes fast code for planes of 8-bit samples."""

import os
import platform
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch

_SETTINGS = {
    "aot_inductor.compile_wrapper_opt_level": "O0",
    "assert_indirect_indexing": False,  # kernels clamp their indices
    "cpp.dynamic_threads": True,
    "cpp.enable_floating_point_contract_flag": "fast",
}
# Inductor turns GCC's vectoriser off, and leaves strided loads and 16-bit numbers to scalar loops.
# A wide filter holds more values than there are registers, unless its steps are reordered.
_GCC_FLAGS = "-ftree-loop-vectorize -mprefer-vector-width=512 -fschedule-insns -fsched-pressure"
_EIGHT_BYTES = re.compile(r"(.*Vectorized<uint8_t>::loadu)\((.*), static_cast<int64_t>\(8\)\)")


def settings() -> dict[str, Any]:
    """For `inductor_configs`."""
    from torch._inductor import config
    from torch._inductor.cpp_builder import is_gcc

    vectorises = platform.machine() == "x86_64" and hasattr(config.cpp, "march") and is_gcc()
    # Loops are split for the whole machine, even when a batch worker with one thread builds them.
    threads = {"cpp.threads": os.cpu_count() or 1}
    return _SETTINGS | threads | ({"cpp.march": f"native {_GCC_FLAGS}"} if vectorises else {})


@contextmanager
def direct_byte_loads() -> Iterator[None]:
    """With AVX2, Inductor loads eight bytes by way of the stack, which stalls. ATen has a direct load."""
    from unittest.mock import patch

    from torch._inductor.codegen.cpp import CppVecKernel

    usual = getattr(CppVecKernel, "_get_vec_load_line", None)
    if usual is None or torch.backends.cpu.get_cpu_capability() != "AVX2":
        yield
        return

    def direct(*args: Any, **kwargs: Any) -> str:
        line = str(usual(*args, **kwargs))
        load = _EIGHT_BYTES.fullmatch(line)
        return f"{load[1]}_one_fourth({load[2]})" if load else line

    with patch.object(CppVecKernel, "_get_vec_load_line", direct):
        yield
