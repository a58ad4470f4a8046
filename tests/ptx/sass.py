"""What the assembler made of a kernel: its registers, and the instructions (SASS) that a launch issues.

The executor counts how often each line of PTX runs, and the assembler notes the line that each instruction
came from. It also moves instructions, so they are counted by blocks, which run whole.
"""

import re
import statistics
import subprocess
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import triton

_STAYING = ("LDG", "STG", "LDS", "STS", "SHFL", "BAR", "REDUX", "VOTE")  # these are not moved out of a loop
_ENDING = ("BRA", "EXIT", "CALL", "RET")


class Resources(NamedTuple):
    registers: int
    spilled_bytes: int


class _Block(NamedTuple):
    is_target: bool  # of a branch
    instructions: list  # each is (its line of PTX, its name)


def resources(compiled):
    usage = _tool(triton.knobs.nvidia.cuobjdump, compiled, "--dump-resource-usage")
    registers, stack, local = (int(re.search(rf"{key}:(\d+)", usage)[1]) for key in ("REG", "STACK", "LOCAL"))
    return Resources(registers, stack + local)


def issued(launch):
    """Instructions by name, counted once for each lane of a warp that issues them, live or not."""
    blocks, warps = _blocks(launch.compiled), launch.warps_by_line()
    copies = Counter(each for block in blocks for each in block.instructions)  # of a loop that was unrolled
    total, before = Counter(), 0
    for block in blocks:
        known = [each for each in block.instructions if each[0] in warps]
        if staying := [warps[each[0]] / copies[each] for each in known if each[1] in _STAYING]:
            runs = max(staying)
        else:
            runs = statistics.median_high([warps[line] for line, _ in known] or [before])
            runs = runs if block.is_target else min(runs, before)
        for _, name in block.instructions:
            total[name] += 32 * runs
        before = runs
    return total


def _blocks(compiled):
    listing = _tool(triton.knobs.nvidia.nvdisasm, compiled, "--print-code", "--print-line-info-ptx")
    blocks, line = [_Block(True, [])], 0
    for text in listing.splitlines():
        if origin := re.search(r"//## File .*, line (\d+)", text):
            line = int(origin[1])
        elif re.match(r"\S+:$", text):
            blocks.append(_Block(True, []))
        elif (found := re.search(r"\*/\s+(?:@\S+ )?([A-Z]\w+)", text)) and found[1] != "NOP":
            blocks[-1].instructions.append((line, found[1]))
            blocks += [_Block(False, [])] * (found[1] in _ENDING)
    return [block for block in blocks if block.instructions]


def _tool(tool, compiled, *flags):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "kernel.cubin").write_bytes(compiled.asm["cubin"])
        return subprocess.run([tool.path, *flags, path], capture_output=True, text=True, check=True).stdout
