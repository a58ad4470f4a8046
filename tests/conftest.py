import os
from pathlib import Path

import pytest
import torch

import torchvqa
from tests.dispatch import LikeMPS
from tests.footage import footage
from tests.metrics import has_weights
from tests.oracles.networks import cache_authors_weights, untrained_vgg
from tests.researching import write_ratings, write_videos
from tests.stand_ins import write_stand_ins
from torchvqa.assets import weights
from torchvqa.cli import main
from torchvqa.media.writer import write_video


@pytest.fixture(scope="session")
def data():
    """The folder of other people's test data."""
    folder = os.environ.get("TORCHVQA_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("TORCHVQA_TEST_DATA names no folder")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def _authors_weights(_own_cache):
    cache_authors_weights()


@pytest.fixture(scope="session", autouse=True)
def _stand_ins(tmp_path_factory):
    """In this process alone, and only where the real weights are missing."""
    with pytest.MonkeyPatch.context() as patch:
        if not has_weights():
            folder, find = write_stand_ins(tmp_path_factory.mktemp("stand-ins")), weights.local_file
            made_up = {
                entry.file: path for path in folder.iterdir() for entry in [weights.manifest()[path.stem]]
            }
            patch.setattr(weights, "local_file", lambda entry: made_up.get(entry.file) or find(entry))
        yield


@pytest.fixture(scope="session")
def vgg(tmp_path_factory):
    """A file of VGG-16's shape. The trained one is too large for the quick tests."""
    return untrained_vgg(tmp_path_factory.mktemp("weights") / "vgg16.safetensors")


@pytest.fixture
def create(request):
    """`torchvqa.create`, which gives DISTS that backbone."""

    def make(name, **options):
        backbone = {"weights": request.getfixturevalue("vgg")} if name == "dists" else {}
        return torchvqa.create(name, **options, **backbone)

    return make


@pytest.fixture(scope="session")
def ladder(tmp_path_factory):
    """A folder with source.y4m, and crf20.mp4, crf32.mp4 and crf44.mp4 made from it."""
    folder = tmp_path_factory.mktemp("ladder")
    source = footage("bikes", 12)
    write_video(folder / "source.y4m", source, "rawvideo")
    for crf in (20, 32, 44):
        write_video(folder / f"crf{crf}.mp4", source, crf=str(crf))
    return folder


@pytest.fixture
def noisy_files(tmp_path):
    """A distorted and a reference video of six small frames."""
    return write_videos(tmp_path)


@pytest.fixture
def ratings(tmp_path):
    """A manifest of twelve rated stills."""
    return write_ratings(tmp_path)


@pytest.fixture
def cli(capsys):
    """Runs the command line, and gives (status, stdout, stderr)."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture(params=["off", "always"], ids=["in torch", "on kernels"])
def either_way(request, monkeypatch):
    """Runs a test on the definitions and on the kernels, whatever the size of its frames."""
    monkeypatch.setenv("TORCHVQA_KERNELS", request.param)


@pytest.fixture
def like_mps(monkeypatch):
    """A context in which the meta device has the limits of Apple's GPUs."""
    monkeypatch.setattr("torchvqa.ops.maths.WITHOUT_FLOAT64", ("meta",))
    return LikeMPS()


@pytest.fixture
def deterministic(monkeypatch):
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    torch.use_deterministic_algorithms(True)
    yield
    torch.use_deterministic_algorithms(False)


@pytest.fixture(autouse=True)
def _no_fallback(monkeypatch):
    """A kernel that cannot be built fails the test, where a user would get its definition."""
    monkeypatch.setattr("torchvqa.backends.back_ends.say_once", lambda message, _: pytest.fail(message))


@pytest.fixture(autouse=True)
def _usual_priority():
    """As root, SVT-AV1 leaves its caller at real-time priority, where a spinning thread starves the rest."""
    yield
    if hasattr(os, "sched_getscheduler") and os.sched_getscheduler(0) == os.SCHED_FIFO:
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)
