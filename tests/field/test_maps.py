"""The files of `--maps`."""

import resource
from pathlib import Path

from tests.field.commands import command, limited
from tests.field.inputs import clip


def test_maps_of_finished_encodes_are_closed(capsys):
    clip("source.y4m", 25)
    encodes = [clip(f"{at}.y4m", 25, 3) for at in range(64)]
    with limited(resource.RLIMIT_NOFILE, len(list(Path("/proc/self/fd").iterdir())) + 56):
        status, _, err = command(
            capsys, "score", *encodes, "-r", "source.y4m", "-m", "ssim", "--maps", "maps"
        )
    assert status == 0, err


def test_names_that_differ_in_a_replaced_character_get_their_own_maps(capsys):
    encodes = clip("a:1.y4m", noise=2), clip("a_1.y4m", noise=9)
    command(capsys, "score", *encodes, "-r", "source.y4m", "-m", "ssim", "--maps", "maps")
    assert len(list(Path("maps").iterdir())) == 2


def test_stills_are_named_by_their_frames_and_replace_the_old_ones(capsys):
    arguments = "score", clip("b.y4m", 9, 3), "-r", clip("a.y4m", 9), "-m", "ssim", "--maps", "maps"
    for more, numbers in (([], range(9)), (["--start", 2, "--every", 3], (2, 5, 8))):
        assert command(capsys, *arguments, "--maps-format", "png", *more)[0] == 0
        (folder,) = Path("maps").iterdir()
        assert sorted(path.name for path in folder.iterdir()) == [f"{number:06}.png" for number in numbers]


def test_a_map_that_fails_leaves_the_old_one(capsys):
    arguments = "score", clip("b.y4m", 40, 9), "-r", clip("a.y4m", 40), "-m", "ssim", "--maps", "maps"
    command(capsys, *arguments)
    before = {path: path.read_bytes() for path in Path("maps").iterdir()}
    with limited(resource.RLIMIT_FSIZE, 2000):
        status, out, _ = command(capsys, *arguments)
    assert (status, "b.y4m" in out, len(before)) == (1, True, 1)
    assert {path: path.read_bytes() for path in Path("maps").iterdir()} == before
