import torch

import torchvqa
from tests.dispatch import count_operations
from torchvqa.core.frame_log import FrameLog


def test_ten_times_the_chunks_do_not_copy_a_hundred_times_as_much():
    def copied(count):
        log, errors = FrameLog(torchvqa.PSNR()), torch.rand(1, count) + 0.1
        chunks = [torchvqa.Measures({"mse": each}) for each in errors.split(2, 1)]
        cost = count_operations(lambda: [log.record(each) for each in chunks])
        torch.testing.assert_close(log.result().per_frame, -10 * errors.log10())
        return cost.bytes_moved

    assert copied(10_000) < 16 * copied(1000)
