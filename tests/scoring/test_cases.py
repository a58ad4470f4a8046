import inspect
import json

import pytest

from tests.metrics import needs_weights
from tests.scoring import cases

CASES = [name for name, _ in inspect.getmembers(cases, inspect.isfunction) if not name.startswith("_")]


@pytest.mark.parametrize("name", CASES)
def test_it_gives_the_right_value(name, cli, tmp_path):
    needs_weights("vmaf")
    arguments, right = getattr(cases, name)(tmp_path)
    status, output, errors = cli(*arguments, "--format", "json")
    assert status == 0, errors
    (result,) = json.loads(output)["results"]
    found = {label: metric["score"] for label, metric in result["metrics"].items()}
    found |= {"frames": result["frames"], "first_frame_vmaf": result["metrics"]["vmaf"]["per_frame"][0]}
    for key, value in right.items():
        assert found[key] == pytest.approx(value, abs=0.05 if key == "psnr" else 0.2), errors
    # The sample's scene moves a tenth of a pixel a frame, so its offset is right but not certain.
    guessed = "ten_bit_raw_unnamed", "sample_beyond_search", "range_tag_lost", "grey_lossless"
    assert ("warning" in errors) == (name in guessed), errors
