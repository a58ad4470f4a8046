import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

import torchvqa
from tests.footage import compressed, footage, scaled
from torchvqa.backends.cpu import launch
from torchvqa.backends.cpu.threads import run_together


@pytest.fixture
def threads(monkeypatch):
    """Sets torch's threads for one test, in which kernels always run."""
    monkeypatch.setenv("TORCHVQA_KERNELS", "always")
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


@pytest.fixture(scope="module")
def videos():
    reference = scaled(footage("bikes", 3), 1000, 600)
    return compressed(reference, 35), reference


@pytest.mark.parametrize("name", ["psnr", "ssim", "ms-ssim", "mc-ssim", "vmaf"])
def test_any_number_of_threads_gives_the_same_digits(threads, videos, name):
    results = []
    for count in (1, 2, 7):
        threads(count)
        result = torchvqa.create(name).analyze(*videos, maps=False)
        results.append([result.score, result.per_frame, result.details])
    torch.testing.assert_close(results[1:], results[:1] * 2, atol=0, rtol=0)


def test_several_threads_may_score_at_once(threads, videos):
    threads(3)
    clips = [[video.trim(index, index + 1) for video in videos] for index in range(3)] * 8
    expected = [torchvqa.MSSSIM()(*each) for each in clips]
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(lambda each: torchvqa.MSSSIM()(*each), clips)) == expected


@pytest.mark.filterwarnings("ignore:.*(multi-threaded|worker processes)")
def test_forked_loader_workers_run_kernels_on_threads_of_their_own(threads, videos):
    threads(2)
    clips = [[video.trim(index, index + 1) for video in videos] for index in range(3)]
    expected = [torchvqa.SSIM()(*each) for each in clips]  # the parent's threads now exist
    loader = torch.utils.data.DataLoader(
        clips,
        batch_size=None,
        collate_fn=lambda each: torchvqa.SSIM()(*each),
        num_workers=2,
        worker_init_fn=lambda _: torch.set_num_threads(2),
        multiprocessing_context="fork",
        timeout=120,
    )
    assert list(loader) == expected


@pytest.mark.skipif(sys.platform != "linux", reason="OpenMP is out of reach elsewhere")
def test_a_call_on_tensors_runs_on_torchs_own_threads(threads, videos, monkeypatch):
    expected = torchvqa.SSIM()(*videos)
    threads(3)
    monkeypatch.setattr(launch, "run_together", lambda *_: pytest.fail("it used threads of its own"))
    assert torchvqa.SSIM()(*videos) == expected


def test_what_a_kernel_held_is_freed_by_its_caller():
    freed_on = []

    class Work:
        def __call__(self):
            pass

        def __del__(self):
            freed_on.append(threading.current_thread())

    for _ in range(50):
        run_together(Work(), 3)
    assert freed_on == [threading.current_thread()] * 50
