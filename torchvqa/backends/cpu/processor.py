"""The processor that kernels are built for: this one."""

import llvmlite
from llvmlite import binding as llvm

from torchvqa.backends.cpu.versions import require_tested

require_tested("llvmlite", llvmlite.__version__)
llvm.initialize_native_target()
llvm.initialize_native_asmprinter()

NAME: str = llvm.get_host_cpu_name()
try:
    FEATURES: str = llvm.get_host_cpu_features().flatten()
except RuntimeError:  # LLVM cannot read them on every system
    FEATURES = ""
LANES = 16 if "+avx512f" in FEATURES else 8  # floats in a vector


def target_machine() -> llvm.TargetMachine:
    """A new one, since an engine takes over the one that it is given."""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # LLVM's loader takes only these on x86 and on POWER.
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(NAME, FEATURES, 3, relocation, "jitdefault", jit=True)
