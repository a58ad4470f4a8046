"""Each stand-in is written from the score file as its README lays it out, not through the loaders."""

import csv
import json
import re
import shutil

import numpy as np
import openpyxl
import pytest
import scipy.io
from PIL import Image

import torchvqa
from torchvqa.evaluation import load_database


def picture(content, badness, size):
    """A pattern of each content's own, plus an error that grows with `badness` in 0–1."""
    rows = np.random.default_rng(list(content.encode())).integers(90, 130, (size[1], 1), np.uint8)
    error = np.arange(size[0] * size[1]).reshape(size[::-1]) < 1 + badness * (size[0] * size[1] - 1)
    return rows + (error * (badness >= 0) * 9).astype(np.uint8)


def put(path, content, badness=-1, size=(40, 32)):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".yuv":
        path.write_bytes(picture(content, badness, size).tobytes() + b"\x80" * (size[0] * size[1] // 2))
    else:
        Image.fromarray(picture(content, badness, size)).save(path)


def live_vqa(scores, root):
    shutil.copytree(scores / "live-vqa", root, copy_function=shutil.copyfile, dirs_exist_ok=True)
    root.chmod(0o755)
    lines = [(root / f"live_video_quality_{part}.txt").read_text().splitlines() for part in ("seqs", "data")]
    for name, line in zip(*lines, strict=True):
        put(root / name[:2] / name, name[:2], float(line.split()[0]) / 100, (768, 432))
        put(root / name[:2] / re.sub(r"\d+_", "1_", name), name[:2], size=(768, 432))


def csiq_vqa(scores, root):
    text = (scores / "csiq-vqa/CSIQVideo_DMOS.txt").read_text()
    (root / "video_subj_ratings.txt").write_text("Video name\tDMOS\tstd\n" + text)
    for name, dmos, _ in map(str.split, text.strip().splitlines()):
        name = name.replace("Carving", "Carving2")
        put(root / name, name[:-11], float(dmos) / 100, (832, 480))
        put(root / f"{name[:-11]}_ref.yuv", name[:-11], size=(832, 480))


def live_iqa(scores, root):
    starts = {"jp2k": 0, "jpeg": 227, "wn": 460, "gblur": 634, "fastfading": 808}
    dmos, copies, names = np.zeros(982), np.ones(982), np.full(982, "none.bmp", object)
    for row in csv.DictReader((scores / "live-iqa/LIVE2.DMOS.csv").read_text().splitlines()):
        at, name = starts[row["dst_type"]] + int(row["dist_img"][3:-4]) - 1, row["refnames_all"]
        dmos[at], copies[at], names[at] = float(row["dmos_new"]), 0, name
        put(root / row["dst_type"] / row["dist_img"], name, (dmos[at] + 5) / 120)
        put(root / "refimgs" / name, name)
    scipy.io.savemat(root / "dmos.mat", {"dmos": dmos, "orgs": copies})
    scipy.io.savemat(root / "refnames_all.mat", {"refnames_all": names})


def csiq_iqa(scores, root):
    header, *rows = csv.reader((scores / "csiq-iqa/csiq.DMOS.csv").read_text().splitlines())
    book = openpyxl.Workbook()
    sheet = book.create_sheet("all_by_image")
    for row in ([], ["CSIQ"], [], [None, *header]):
        sheet.append(row)
    for image, index, kind, level, *numbers in rows:
        deviation, dmos = (float(number.replace(",", ".")) for number in numbers)
        label = {"AWGN": "noise", "jpeg2000": "jpeg 2000"}.get(kind, kind.lower())
        sheet.append(
            [None, int(image) if image.isdigit() else image, int(index), label, int(level), deviation, dmos]
        )
        put(root / "dst_imgs" / kind.lower() / f"{image}.{kind}.{level}.png", image, dmos)
        put(root / "src_imgs" / f"{image}.png", image)
    book.save(root / "csiq.DMOS.xlsx")


def netflix_public(scores, root):
    text = (scores / "netflix-public/NFLX_dataset_public.py.txt").read_text()
    (root / "NFLX_dataset_public.py").write_text(text.replace("= 1920", "= 64").replace("= 1080", "= 48"))
    for dmos, folder, name in re.findall(r"'dmos': ([\d.]+),\s*'path': (\w+)_dir \+ '/(.*?)'", text):
        put(
            root / folder / name,
            name.split("_")[0],
            -1 if folder == "ref" else 1 - float(dmos) / 110,
            (64, 48),
        )


COUNTS = {live_vqa: 150, csiq_vqa: 216, live_iqa: 779, csiq_iqa: 866, netflix_public: 70}


@pytest.mark.parametrize("stand_in", COUNTS)
def test_a_database_runs_end_to_end(data, cli, tmp_path, stand_in):
    name = stand_in.__name__.replace("_", "-")
    assert len(load_database(name, data / "databases" / name)) == COUNTS[stand_in]
    stand_in(data / "databases", tmp_path)
    status, out, _ = cli("benchmark", name, tmp_path, "-m", "psnr", "--format", "json", "--resamples", 0)
    figures = json.loads(out)["statistics"]["psnr"]
    assert (status, figures["n"]) == (0, COUNTS[stand_in])
    assert figures["srocc"] > 0.999
    distorted, reference, _ = load_database(name, tmp_path)[0]
    assert distorted.y.shape == reference.y.shape
    shutil.rmtree(tmp_path)


def test_what_is_missing_is_listed_first(data, cli, tmp_path):
    assert "https://live.ece.utexas.edu" in cli("benchmark", "live-vqa", tmp_path)[2]
    netflix_public(data / "databases", tmp_path)
    (gone := min(tmp_path.glob("dis/*"))).unlink()
    job = ["benchmark", "netflix-public", tmp_path, "-m", "psnr", "--resamples", 0]
    status, out, err = cli(*job)
    assert (status, out, gone.name in err) == (1, "", True)
    assert "left out 1 of 70" in cli(*job, "--allow-missing")[2]


def test_a_dataset_file_is_never_run(data, tmp_path):
    assert len(load_database(data / "databases/netflix-public/NFLX_dataset_public_raw.py.txt")) == 70
    (tmp_path / "set.py").write_text(f"ref_videos = open({str(tmp_path / 'ran')!r}, 'w')")
    with pytest.raises(torchvqa.InputError, match="line 1 computes"):
        load_database(tmp_path / "set.py")
    assert not (tmp_path / "ran").exists()


@pytest.mark.slow
def test_toyama_and_a_saved_mapping(data, cli, tmp_path):
    job = [
        "benchmark",
        data / "toyama/manifest.csv",
        "-m",
        "psnr,wqa,cnn-iqm",
        "--resamples",
        0,
        "--format",
        "json",
    ]
    figures = json.loads(cli(*job, "--save-mappings", tmp_path)[1])["statistics"]
    assert figures["psnr"]["srocc"] == pytest.approx(0.620, abs=1e-3)
    assert figures["wqa"]["srocc"] > 0.93
    assert figures["cnn-iqm"]["srocc"] > 0.88

    job = [
        "score",
        data / "toyama/jpeg2000/kp01_12_jp2.png",
        "-r",
        data / "toyama/ref/kp01.png",
        "--mapping",
        tmp_path / "wqa.json",
    ]
    details = json.loads(cli(*job, "--format", "json")[1])["results"][0]["metrics"]["wqa"]["details"]
    assert details["predicted_opinion"] == pytest.approx(4.63, abs=0.8)
    assert "viewing_distance=4" in cli(*job, "-m", "wqa:viewing_distance=6")[2]
