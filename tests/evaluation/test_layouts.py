"""TID2013, KADID-10k and BAPPS, on stand-ins that are laid out as their archives are."""

import csv
import io
import itertools

import numpy as np
import pytest
from scipy.stats import ttest_rel

import torchvqa
from tests.evaluation.test_databases import put
from torchvqa.evaluation import benchmark, load_database, paper_table

QUICK = {"resamples": 0, "mapping": "cubic"}
ITEMS = list(itertools.product((1, 2, 25), (1, 24), (1, 3, 5)))  # content, distortion, level


def tid2013(root):
    """Its names vary in case, between the list and the files too."""
    lines = []
    for content, kind, level in ITEMS:
        name = f"i{content:02}_{kind:02}_{level}.bmp"
        put(root / "distorted_images" / (name.capitalize() if level == 1 else name), str(content), level / 6)
        put(root / "reference_images" / (f"I{content:02}.BMP" if content < 25 else "i25.bmp"), str(content))
        lines.append(f"{6.51429 - level:.5f} {name.upper() if level == 3 else name}\r\n")
    (root / "mos_with_names.txt").write_text("".join(lines))
    (root / "mos_std.txt").write_text("0.13013\r\n" * len(lines))


def kadid10k(root):
    lines = ["dist_img,ref_img,dmos,var\n"]
    for content, kind, level in ITEMS:
        names = f"I{content:02}_{kind:02}_{level:02}.png", f"I{content:02}.png"
        put(root / "images" / names[0], str(content), level / 6)
        put(root / "images" / names[1], str(content))
        lines.append(f"{names[0]},{names[1]},{5.57 - level:.2f},0.496\n")
    (root / "dmos.csv").write_text("".join(lines))


@pytest.mark.parametrize(
    ("name", "write", "first"),
    [("tid2013", tid2013, (5.51429, 0.13013, 1)), ("KADID10k", kadid10k, (4.57, 0.496, 30))],
)
def test_opinions_rise_with_quality(tmp_path, name, write, first):
    write(tmp_path / "unpacked")
    database = load_database(name, tmp_path)
    assert (database.items[0].opinion, database.items[0].deviation, database.items[0].raters) == first
    assert {item.content for item in database.items} == {"I01", "I02", "I25"}
    figures = benchmark(database, "psnr", **QUICK).statistics["psnr"]
    assert (figures["n"], list(figures["by_distortion"]), figures["auc_better_worse"]) == (
        18,
        ["01", "24"],
        1,
    )
    assert figures["srocc"] > 0.94


def test_a_short_list_of_deviations_is_refused(tmp_path):
    tid2013(tmp_path)
    (tmp_path / "mos_std.txt").write_text("0.1\n")
    with pytest.raises(torchvqa.InputError, match=r"mos_std\.txt: has 1 lines for the 18"):
        load_database("tid2013", tmp_path)


# The badness of p0 and of p1, and the share of people who chose p1. PSNR earns 0.8, 1, 0.4 and 0.5.
TRIALS = [(0.2, 0.8, 0.2), (0.9, 0.1, 1.0), (0.6, 0.3, 0.4), (0.5, 0.5, 0.0)]


@pytest.fixture
def bapps(tmp_path):
    for part, kind in (("val", "cnn"), ("val", "deblur"), ("train", "mix")):
        (folder := tmp_path / "2afc" / part / kind / "judge").mkdir(parents=True)
        for at, (*badness, share) in enumerate(TRIALS[: 2 if kind == "deblur" else 4]):
            for side, own in zip(("ref", "p0", "p1"), (-1, *badness), strict=True):
                put(folder.with_name(side) / f"{at:06}.png", str(at), own)
            np.save(folder / f"{at:06}.npy", np.array([share], np.float32))
    return tmp_path


def test_choices_give_the_2afc_score(bapps):
    contrary = torchvqa.FunctionMetric(lambda x, y: (x - y).abs(), higher_is_better=True, name="contrary")
    result = benchmark(load_database("bapps", bapps), ["psnr", contrary], resamples=20)
    credits, figures = np.array([0.8, 1, 0.4, 0.5, 0.8, 1]), result.statistics["psnr"]
    assert (figures["n"], figures["2afc"]) == (6, pytest.approx(credits.mean()))
    assert figures["by_distortion"]["deblur"]["2afc"] == pytest.approx(0.9)
    assert result.significance["psnr"]["contrary"] == pytest.approx(ttest_rel(credits, 1 - credits).pvalue)
    assert "| psnr | **0.750** |" in paper_table(result, "markdown")


def test_a_table_of_choices_loses_a_whole_trial_with_one_file(bapps, cli):
    rows = [
        [f"2afc/val/cnn/{side}/{at:06}.png" for side in ("ref", "p0", "p1")] + [str(trial[2])]
        for at, trial in enumerate(TRIALS)
    ]
    (path := bapps / "choices.csv").write_text(
        "\n".join(map(",".join, [["ref", "p0", "p1", "judge"], *rows]))
    )
    (bapps / rows[0][1]).unlink()
    flags = "-m", "psnr,ssim", "--allow-missing", "--report", bapps / "page.html"
    status, out, _ = cli("benchmark", path, *flags, "--format", "csv")
    assert status == 0
    assert float(next(csv.DictReader(io.StringIO(out)))["2afc"]) == pytest.approx(1.9 / 3)
    assert "Paired t-test" in (bapps / "page.html").read_text()


def test_a_damaged_judgement_is_named(bapps):
    (bapps / "2afc/val/cnn/judge/000001.npy").write_text("1")
    with pytest.raises(torchvqa.InputError, match=r"000001\.npy: should hold the share"):
        load_database("bapps", bapps)
