"""From the text of PTX to runs of instructions."""

import functools
import re
from typing import NamedTuple

import numpy as np

TYPES = {"pred": np.dtype(bool), "f32x2": np.dtype("u8")} | {
    f"{letter}{8 * size}": np.dtype(f"{kind}{size}")
    for letter, kind in zip("busf", "uuif", strict=True)
    for size in (1, 2, 4, 8)
    if (letter, size) != ("f", 1)
}
WAITING = ("bar", "shfl", "redux", "ldmatrix", "stmatrix")


class Instruction(NamedTuple):
    text: str
    line: int  # in the PTX, from 1
    guard: str | None
    name: str
    flags: tuple[str, ...]
    types: tuple[np.dtype, ...]
    operands: tuple[str, ...]


class Program(NamedTuple):
    parameters: dict[str, np.dtype]
    registers: dict[str, np.dtype]
    labels: dict[str, int]
    runs: list[list[Instruction]]  # only its first may wait for other lanes, and only its last may branch


@functools.cache
def parse(ptx):
    entry = re.sub(r"//.*|^[ \t]*\.(loc|pragma)\s.*", "", ptx[ptx.index(".entry") :], flags=re.MULTILINE)
    head, body = entry[: entry.index("$L__func_end")].split("{", 1)
    line = 1 + ptx.count("\n", 0, ptx.index(".entry")) + head.count("\n")
    parameters = {name: TYPES[kind] for kind, name in re.findall(r"\.param \.(\w+).* (\w+),?\n", head)}
    program = Program(parameters, {}, {}, [[]])
    targets = set(re.findall(r"bra\S*\s+(\S+);", body))
    for statement in re.split(r";|(?<=\w):(?=\s)", body):
        text, line = " ".join(statement.lstrip("{} \t\n").split()), line + statement.count("\n")
        if text in targets:
            program.labels[text] = len(program.runs)
            program.runs.append([])
        elif declared := re.fullmatch(r"\.reg \.(\w+) (\S+?)(?:<(\d+)>)?", text):
            kind, name, count = declared.groups()
            for suffix in range(int(count)) if count else [""]:
                program.registers[f"{name}{suffix}"] = unsigned(TYPES[kind])
        elif text and not text.startswith("$"):
            guard, opcode, rest = re.fullmatch(r"(?:@(\S+) )?(\S+) ?(.*)", text).groups()
            name, *flags = opcode.replace("::cta", "").split(".")
            operands = re.findall(r"\{.*?\}|\[.*?\]|[^,]+", rest.replace(" ", ""))
            types = tuple(TYPES[each] for each in flags if each in TYPES)
            if name in WAITING:
                program.runs.append([])
            program.runs[-1].append(Instruction(text, line, guard, name, (*flags,), types, (*operands,)))
            if name in ("bra", "ret"):
                program.runs.append([])
    return program


@functools.cache
def literal(text, dtype):
    if text[:2] in ("0f", "0d"):
        return np.array([int(text[2:], 16)], unsigned(dtype)).view(dtype)
    return np.array([int(text.rstrip("U"), 0) % (1 << 64)], np.uint64).astype(dtype)


def unsigned(dtype):
    return dtype if dtype.kind == "b" else np.dtype(f"u{dtype.itemsize}")


def doubled(dtype):
    return np.dtype(f"{dtype.kind}{2 * dtype.itemsize}")
