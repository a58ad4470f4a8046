"""The executor finds the faults that it claims to, and counts rightly."""

import pytest
import torch
import triton
import triton.language as tl

from tests.ptx.driver import executing
from tests.ptx.faults import KernelFault

pytestmark = pytest.mark.ptx


@triton.jit(do_not_specialize=["source_step", "target_step", "count"])
def _copy(source, source_step, target, target_step, count):
    index = tl.program_id(0) * 128 + tl.arange(0, 128)
    values = tl.load(source + index * source_step, index < count)
    tl.store(target + index * target_step, values, index < count)


@triton.jit
def _pass_on(values, out):
    tl.store(values + tl.program_id(0), 1.0)
    tl.store(out + tl.program_id(0), tl.load(values + 1 - tl.program_id(0)))


@triton.jit
def _sum_of_own_length(values, out):
    total = tl.zeros((256,), tl.float32)
    for row in range(tl.program_id(0)):
        total += tl.load(values + row * 256 + tl.arange(0, 256))
    tl.store(out + tl.program_id(0), tl.sum(total, 0))


@pytest.mark.parametrize(("step", "sectors"), [(1, 32), (2, 64), (8, 256)])
def test_it_copies_and_counts_sectors(step, sectors):
    source, target = torch.rand(256 * step), torch.zeros(256)
    with executing(notes_sectors=True) as launches:
        _copy[(2,)](source, step, target, 1, 256)
    assert torch.equal(target, source[::step])
    assert launches[0].least_bytes() == 32 * (sectors + 32)


def test_programs_may_take_different_ways_to_a_barrier():
    values, out = torch.rand(4, 256), torch.zeros(5)
    with executing():
        _sum_of_own_length[(5,)](values, out)
    torch.testing.assert_close(out[1:], values.sum(1).cumsum(0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((torch.rand(200)[:99], 1, torch.zeros(100), 1), "outside `source`"),
        ((torch.rand(200)[100:], -1, torch.zeros(100), 1), "outside `source`"),
        ((torch.rand(100), 1, torch.zeros(20, 12)[:, :10], 1), "outside `target`"),
        ((torch.rand(100), 1, torch.zeros(100), 0), "different values"),
    ],
)
def test_bad_accesses(arguments, message):
    with executing(), pytest.raises(KernelFault, match=message):
        _copy[(1,)](*arguments, 100)


def test_a_race_between_programs():
    with executing(), pytest.raises(KernelFault, match="no barrier"):
        _pass_on[(2,)](torch.zeros(2), torch.zeros(2))
