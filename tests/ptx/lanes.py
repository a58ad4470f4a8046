"""Runs a launch."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import torch

from tests.ptx.arithmetic import computed
from tests.ptx.faults import KernelFault, UnknownInstruction
from tests.ptx.memory import SHARED, WARP, Memory
from tests.ptx.parsing import TYPES, WAITING, literal, parse, unsigned

SECTOR = 32  # bytes that a GPU moves as one
_LANES_AT_ONCE = 1 << 16
_REGION_BITS = 44  # each tensor lies alone in a region of addresses, so a stray pointer reaches no other
_ENDED = 1 << 30
_UNMODELLED = {"sat", "cc", "rz", "rm", "rp", "relu", "bf16", "f16x2", "bf16x2", "local", "const"}


class Launch(NamedTuple):
    """What one launch did."""

    compiled: Any
    programs: int
    visits: Counter  # by warps, to each run of instructions
    touched: dict | None  # for 'ld' and 'st', arrays of sectors

    @property
    def name(self):
        return self.compiled.name

    def touch(self, kind, sectors):
        pieces = self.touched[kind]
        pieces.append(sectors[np.diff(sectors, prepend=-1) != 0])
        if len(pieces) > 1000:
            pieces[:] = [np.unique(np.concatenate(pieces))]

    def least_bytes(self):
        """Of the sectors that it read, and of those that it wrote, each counted once."""
        return SECTOR * sum(len(np.unique(np.concatenate(each))) for each in self.touched.values() if each)

    def warps_by_line(self):
        """How often a warp ran each line of the PTX."""
        runs = enumerate(parse(self.compiled.asm["ptx"]).runs)
        return {each.line: self.visits[place] for place, run in runs for each in run}


class Lanes:
    """Some whole programs of a launch. Those of their lanes that are at the earliest place run together."""

    def __init__(self, program, arguments, memories, metadata, grid, numbers, record):
        self.program, self.arguments, self.memories, self.record = program, arguments, memories, record
        self.per_program, self.shared_size = metadata.num_warps * WARP, metadata.shared
        self.lane = np.arange(len(numbers) * self.per_program)
        self.thread, self.barriers = self.lane + numbers[0] * self.per_program, np.zeros_like(self.lane)
        self.shared = Memory(SHARED, np.full(len(numbers) * metadata.shared, 255, np.uint8))
        special = {"%tid.x": self.lane % self.per_program, "%laneid": self.lane % WARP, "global_smem": [0]}
        indices = np.unravel_index(self.thread // self.per_program, grid, order="F")
        for axis, index, size in zip("xyz", indices, grid, strict=True):
            special |= {f"%ctaid.{axis}": index, f"%nctaid.{axis}": [size]}
        self.values = {name: np.asarray(value, np.uint32) for name, value in special.items()}

    def run(self):
        places = np.zeros(len(self.lane), np.int32)
        while (places < _ENDED).any():
            place, active = self._next(places)
            places[active], warps = place + 1, int(active.reshape(-1, WARP).any(1).sum())
            mask = None if active.all() else active
            self.record.visits[place] += warps
            for each in self.program.runs[place]:
                self.mask = mask
                if each.guard:
                    self.mask = self.read(each.guard, TYPES["pred"]) & active
                if each.name in ("bra", "ret"):
                    target = self.program.labels[each.operands[0]] if each.operands else _ENDED
                    places[active if self.mask is None else self.mask] = target
                    continue
                try:
                    if not _UNMODELLED.isdisjoint(each.flags):
                        raise UnknownInstruction(each.text)
                    getattr(self, f"_{each.name}", self._arithmetic)(each, *each.operands)
                except KernelFault as fault:
                    raise KernelFault(f"{self.record.name}: {fault}, at `{each.text}`") from None
                except Exception as error:
                    raise UnknownInstruction(each.text) from error

    def _next(self, places):
        place = places.min()
        while place < _ENDED:
            active, run = places == place, self.program.runs[place]
            if run and run[0].name in WAITING:
                group = self.per_program if run[0].name == "bar" and "warp" not in run[0].flags else WARP
                active &= (active | (places == _ENDED)).reshape(-1, group).all(1).repeat(group)
            if active.any():
                return place, active
            place = places[places > place].min(initial=_ENDED)
        raise KernelFault(f"{self.record.name}: its threads wait at different barriers")

    def read(self, operand, dtype):
        if operand.startswith("!"):
            return ~self.read(operand[1:], dtype)
        if operand not in self.values:  # a register that was never written holds NaN, or -1
            return literal("-1", unsigned(dtype)).view(dtype) if "%" in operand else literal(operand, dtype)
        return self.values[operand].astype(unsigned(dtype), copy=False).view(dtype)

    def write(self, register, value):
        held = self.program.registers[register]
        value = value.view(held) if value.itemsize == held.itemsize else value.astype(held)
        if self.mask is not None and register in self.values:
            value = np.where(self.mask, value, self.values[register])
        self.values[register] = value

    def each_lane(self, operand, dtype):
        return np.broadcast_to(self.read(operand, dtype), self.lane.shape)

    def _arithmetic(self, instruction, target, *_):
        self.write(target, computed(instruction, self.read))

    def _mov(self, instruction, target, source):
        dtype, targets, sources = unsigned(instruction.types[0]), _listed(target), _listed(source)
        if len(targets) == len(sources):
            return self.write(targets[0], self.read(sources[0], dtype))
        part = np.dtype(f"u{dtype.itemsize // max(len(targets), len(sources))}")
        joined = np.stack([self.each_lane(each, part if len(sources) > 1 else dtype) for each in sources], 1)
        for register, value in zip(targets, joined.view(part if len(targets) > 1 else dtype).T, strict=True):
            if register != "_":
                self.write(register, value.copy())
        return None

    def _bar(self, *_):
        self.barriers += 1 if self.mask is None else self.mask

    def _shfl(self, instruction, target, source, step, bounds, _members):
        own, mode = self.lane % WARP, instruction.flags[1]
        step, bounds = self.read(step, TYPES["s32"]) & 31, self.read(bounds, TYPES["s32"])
        segment = bounds >> 8 & 31
        limit = own & segment | bounds & 31 & ~segment
        other = {"bfly": own ^ step, "up": own - step, "down": own + step}.get(mode)
        other = own & segment | step & ~segment if mode == "idx" else other
        other = np.where(other >= limit if mode == "up" else other <= limit, other, own)
        self.write(target, self.each_lane(source, TYPES["u32"])[self.lane - own + other])

    def _redux(self, instruction, target, source, members):
        if (self.read(members, TYPES["s32"]) != -1).any():
            raise UnknownInstruction(instruction.text)
        reducers = {"add": np.add, "min": np.minimum, "max": np.maximum}
        reducers |= {"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor}
        warps = self.each_lane(source, instruction.types[0]).reshape(-1, WARP)
        self.write(target, reducers[instruction.flags[1]].reduce(warps, 1, warps.dtype).repeat(WARP))

    def _ld(self, instruction, targets, address):
        dtype = instruction.types[0]
        if "param" in instruction.flags:
            return self.write(targets, self.arguments[address[1:-1]].view(dtype))
        for register, value in zip(
            _listed(targets), self._access(instruction, address, targets), strict=True
        ):
            self.write(register, value.view(dtype))
        return None

    def _st(self, instruction, address, sources):
        self._access(instruction, address, sources)

    def _ldmatrix(self, instruction, targets, address):
        for register, place in self._matrix_words(instruction, targets, address):
            self._ld(instruction._replace(name="ld", types=(TYPES["b32"],)), register, place)

    def _stmatrix(self, instruction, address, sources):
        for register, place in self._matrix_words(instruction, sources, address):
            self._st(instruction._replace(name="st", types=(TYPES["b32"],)), place, register)

    def _matrix_words(self, instruction, registers, address):
        """Each eight lanes name the rows of one register's matrix, and each four lanes share a row."""
        if "trans" in instruction.flags or "m8n8" not in instruction.flags:
            raise UnknownInstruction(instruction.text)
        base, plus, shift = address[1:-1].partition("+")
        rows, own = self.each_lane(base, TYPES["u32"]), self.lane % WARP
        for number, register in enumerate(_listed(registers)):
            self.values["%word"] = (rows[self.lane - own + 8 * number + own // 4] + own % 4 * 4).astype("u4")
            yield register, f"[%word{plus}{shift}]"

    def _access(self, instruction, address, registers):
        """For a load, gives what each of the `registers` gets."""
        dtype, registers = unsigned(instruction.types[0]), _listed(registers)
        lanes = self.lane if self.mask is None else np.flatnonzero(self.mask)
        base, _, shift = address[1:-1].partition("+")
        is_shared, size = "shared" in instruction.flags, dtype.itemsize * len(registers)
        addresses = self.each_lane(base, TYPES["s32" if is_shared else "s64"])[lanes] + np.int64(shift or 0)
        if (addresses % size).any():
            raise KernelFault("an address is not aligned")
        results = np.zeros((len(registers), len(self.lane)), dtype)
        if is_shared:
            if ((addresses < 0) | (addresses + size > self.shared_size)).any():
                raise KernelFault("an address is outside shared memory")
            parts = [(self.shared, lanes, addresses + lanes // self.per_program * self.shared_size)]
        else:
            parts = list(self._by_tensor(lanes, addresses))
            if self.record.touched is not None:
                self.record.touch(instruction.name, addresses // SECTOR)
        for memory, some, offsets in parts if len(lanes) else ():
            who = self.thread[some], self.barriers[some], self.per_program
            for at, register in enumerate(registers):
                if instruction.name == "st":
                    memory.access(
                        offsets + at * dtype.itemsize, dtype, *who, self.each_lane(register, dtype)[some]
                    )
                else:
                    results[at, some] = memory.access(offsets + at * dtype.itemsize, dtype, *who)
        return results

    def _by_tensor(self, lanes, addresses):
        regions = addresses >> _REGION_BITS
        for region in regions[:1] if (regions == regions[:1]).all() else np.unique(regions):
            if region not in self.memories:
                raise KernelFault("an address is near no tensor")
            start, memory = self.memories[region]
            yield memory, lanes[regions == region], addresses[regions == region] - start


def _listed(operand):
    return operand.strip("{}").split(",")


def execute(compiled, grid, arguments, notes_sectors=False):
    """Runs a `CompiledKernel` on all of its arguments. Gives a `Launch`."""
    program, signature = parse(compiled.asm["ptx"]), compiled.src.signature
    arguments = dict(zip(signature, arguments, strict=True))
    passed = [name for name, kind in signature.items() if kind != "constexpr"]
    values, memories = {}, {}
    # Triton adds parameters for scratch memory at the end. Reading one is an unknown instruction.
    for region, (name, (parameter, dtype)) in enumerate(
        zip(passed, program.parameters.items(), strict=False), 1
    ):
        value = arguments[name]
        if isinstance(value, torch.Tensor):
            start = (2 * region + 1 << _REGION_BITS - 1) + value.storage_offset() * value.element_size()
            memories[region], value = (start, Memory.of(f"`{name}`", value)), start
        values[parameter] = np.array([value]).astype(dtype)
    record = Launch(compiled, int(np.prod(grid)), Counter(), {"ld": [], "st": []} if notes_sectors else None)
    at_once = _LANES_AT_ONCE // (compiled.metadata.num_warps * WARP)
    with np.errstate(all="ignore"):
        for first in range(0, record.programs, at_once):
            numbers = range(first, min(first + at_once, record.programs))
            Lanes(program, values, memories, compiled.metadata, grid, numbers, record).run()
    return record
