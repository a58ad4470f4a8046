import csv
import json
import ntpath
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import time
from datetime import timedelta
from pathlib import Path

import pytest
import torch

import torchvqa
from tests.footage import crop, footage
from torchvqa.batches.manifest import read_manifest
from torchvqa.batches.results_file import ResultsFile
from torchvqa.media.writer import write_video

COMMAND = ["-m", "torchvqa", "batch", "pairs.csv", "-o", "out.jsonl"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Five pairs on two references."""
    monkeypatch.chdir(tmp_path)
    rows = ["distorted,reference,label"]
    for source, qualities in (("a", (20, 30, 40)), ("é", (25, 35))):
        video = crop(footage(frames=3), 64, 80, 40 * len(qualities) - 60)
        write_video(Path(f"{source}.y4m"), video, "rawvideo")
        rows += [
            f"{write_video(Path(f'{source}_{crf}.mp4'), video, crf=str(crf))},{source}.y4m,=crf{crf}"
            for crf in qualities
        ]
    Path("pairs.csv").write_text("\n".join(rows) + "\n")


def scores(path="out.jsonl"):
    lines = map(json.loads, Path(path).read_text().splitlines())
    return [(line["distorted"], round(line["metrics"]["ssim"]["score"], 6)) for line in lines]


def expected():
    pairs = [line.split(",")[:2] for line in Path("pairs.csv").read_text().splitlines()[1:]]
    known = {tuple(pair): None for pair in pairs}
    known = {pair: torchvqa.score(*pair)["ssim"].score for pair in known}
    return [(pair[0], pytest.approx(known[tuple(pair)], abs=2e-6)) for pair in pairs]


def test_short_pairs_go_through_as_one_batch(monkeypatch):
    sizes, measure = [], torchvqa.SSIM.measure
    monkeypatch.setattr(
        torchvqa.SSIM,
        "measure",
        lambda self, clip, *more: sizes.append(clip.batch) or measure(self, clip, *more),
    )
    torchvqa.batch("pairs.csv", "out.jsonl")
    assert sizes == [5]
    assert scores() == expected()


def test_only_what_is_missing_failed_or_changed_is_scored_again(cli):
    Path("a_30.mp4").rename("away")
    status, _, err = cli(*COMMAND[2:], "--csv", "out.csv")
    assert (status, "4 scored, 0 already done, 1 failed" in err) == (1, True)
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert (rows[0]["label"], rows[1]["error"]) == ("'=crf20", "a_30.mp4: no such file")

    Path("away").rename("a_30.mp4")
    shutil.copy("a_40.mp4", "a_20.mp4")
    Path("out.jsonl").write_bytes(Path("out.jsonl").read_bytes()[:-40])
    status, _, err = cli(*COMMAND[2:])
    assert (status, "3 scored, 2 already done" in err, "1 pair(s) changed" in err) == (0, True, True)
    assert scores() == expected()
    assert "other metrics or settings" in cli(*COMMAND[2:], "-m", "ssim:window_size=7")[2]
    assert cli(*COMMAND[2:], "-m", "ssim:window_size=7", "--overwrite")[0] == 0


def test_other_files_and_a_second_batch_are_refused():
    with pytest.raises(torchvqa.OptionError, match="not the output of a batch"):
        torchvqa.batch("pairs.csv", "a.y4m")
    with ResultsFile(Path("out.jsonl")).owned(), pytest.raises(torchvqa.OutputError, match="another batch"):
        torchvqa.batch("pairs.csv", "out.jsonl")


def test_a_full_disk_loses_nothing():
    limited = "import resource as r, torchvqa.cli as c; r.setrlimit(r.RLIMIT_FSIZE, (3000, 3000)); c.main()"
    done = subprocess.run(
        [sys.executable, "-Bc", limited, *COMMAND[2:]], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr.count("\n"), "run the command again" in done.stderr) == (1, 1, True)
    assert 0 < torchvqa.batch("pairs.csv", "out.jsonl").skipped < 5
    assert scores() == expected()


def lengthen(times):
    header, *rows = Path("pairs.csv").read_text().splitlines(keepends=True)
    Path("pairs.csv").write_text("".join([header, *rows * times]))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for_a_new_line(process):
    def length():
        return Path("out.jsonl").stat().st_size if Path("out.jsonl").exists() else 0

    before = length()
    while length() <= before and process.poll() is None:
        time.sleep(0.005)


@pytest.mark.parametrize("kills", [2, pytest.param(10, marks=pytest.mark.slow)])
def test_a_killed_batch_ends_with_every_pair_once(kills):
    lengthen(30 * kills)
    chance = random.Random(0)
    for _ in range(kills):
        with subprocess.Popen([sys.executable, *COMMAND]) as process:
            wait_for_a_new_line(process)
            time.sleep(chance.uniform(0, 0.1))
            process.kill()
    summary = torchvqa.batch("pairs.csv", "out.jsonl")
    assert summary.scored > 0 < summary.skipped
    assert scores() == expected()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pgrep"), reason="finds the workers with pgrep")
def test_two_workers_survive_the_death_of_one():
    lengthen(81)
    with subprocess.Popen(
        [sys.executable, *COMMAND, "--devices", "2"], stderr=subprocess.PIPE, text=True
    ) as process:
        wait_for_a_new_line(process)
        listed = subprocess.check_output(["pgrep", "-P", str(process.pid), "-f", "spawn_main"])
        os.kill(int(listed.split()[-1]), signal.SIGKILL)
        err = process.communicate()[1]
    assert (process.returncode, "a worker died" in err, "Traceback" in err) == (1, True, False)
    subprocess.run([sys.executable, *COMMAND, "--devices", "2"], check=True)
    assert scores() == expected()


@pytest.mark.parametrize("pairs", [1, pytest.param(5, marks=pytest.mark.slow)])
def test_two_torchrun_nodes_give_the_results_of_one_process(pairs):
    Path("pairs.csv").write_text("\n".join(Path("pairs.csv").read_text().splitlines()[: pairs + 1]))
    launcher = [
        sys.executable,
        "-m",
        "torch.distributed.run",
        "--nnodes=2",
        "--master-addr=127.0.0.1",
        f"--master-port={free_port()}",
    ]
    nodes = [subprocess.Popen([*launcher, f"--node-rank={rank}", *COMMAND]) for rank in (0, 1)]
    assert [node.wait(300) for node in nodes] == [0, 0]
    assert scores() == expected()


def srun(rank, port, tasks=2):
    """What `srun -n 2` sets: no tasks per node."""
    step = {
        "NTASKS": tasks,
        "STEP_NUM_TASKS": tasks,
        "NNODES": 1,
        "PROCID": rank,
        "LOCALID": rank,
        "NODEID": 0,
    }
    step |= {"JOB_NAME": "torchvqa", "JOB_ID": 7, "STEP_ID": 0, "STEP_NODELIST": "127.0.0.1"}
    return {f"SLURM_{name}": str(value) for name, value in step.items()} | {"MASTER_PORT": str(port)}


@pytest.mark.slow
def test_two_slurm_tasks_give_the_results_of_one_process():
    port = free_port()
    tasks = [
        subprocess.Popen([sys.executable, *COMMAND], env=os.environ | srun(rank, port)) for rank in (0, 1)
    ]
    assert [task.wait(300) for task in tasks] == [0, 0]
    assert scores() == expected()


def test_a_task_that_never_joins_ends_the_others_with_an_error(monkeypatch, cli):
    monkeypatch.setattr(os, "environ", os.environ | srun(0, free_port()))
    monkeypatch.setattr("torchvqa.batches.team.JOINING_TIME", timedelta(seconds=1))
    status, _, errors = cli(*COMMAND[2:])
    assert (status, "error: the 2 tasks could not join" in errors) == (1, True)


@pytest.mark.parametrize(("visible", "expected_index"), [(1, 0), (4, 3)])
def test_a_task_takes_its_gpu_before_anything_is_allocated(monkeypatch, visible, expected_index):
    """With `--gpus-per-task=1` each task sees one. Allocating would fail here, before the joining."""
    chosen = []

    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "environ", os.environ | srun(3, free_port(), tasks=4))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: visible)
    monkeypatch.setattr(torch.cuda, "set_device", chosen.append)
    monkeypatch.setattr(torch.distributed, "init_process_group", stop)
    with pytest.raises(KeyboardInterrupt):
        torchvqa.batch("pairs.csv", "out.jsonl", device="cuda")
    assert chosen == [torch.device("cuda", expected_index)]


def test_two_folders_are_matched_by_name():
    for name, pattern in (("encodes", "*.mp4"), ("sources", "*.y4m")):
        Path(name).mkdir()
        for file in Path().glob(pattern):
            shutil.copy(file, name)
    torchvqa.batch("encodes", "out.jsonl", reference="sources")
    assert [(Path(name).name, score) for name, score in scores()] == expected()


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 tabs": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows": lambda text: ("sep=;\n" + text.replace(",", ";")).encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode("mac_roman"),
    "title": lambda text: (
        "Distorted clips, March\n,,\n" + text.replace("\n", ",\n\n") + "Total,5\n"
    ).encode(),
    "typed": lambda text: (
        text.replace(",", " , ").replace("distorted", "DISTORTED").replace("a_20", "A_20").encode()
    ),
    "json": lambda text: "\n".join(map(json.dumps, csv.DictReader(text.splitlines()))).encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_manifest_reads_however_it_was_saved(way):
    Path("saved.txt").write_bytes(SAVED[way](Path("pairs.csv").read_text()))
    assert read_manifest(Path("saved.txt"))[0] == read_manifest(Path("pairs.csv"))[0]


def test_videos_and_results_may_be_on_different_drives(monkeypatch):
    monkeypatch.setattr(os.path, "relpath", lambda path, _: ntpath.relpath(f"D:{path}", "C:/"))
    Path("pairs.csv").write_text(Path("pairs.csv").read_text().replace("a_20", "A_20"))
    assert [torchvqa.batch("pairs.csv", "out.jsonl").scored for _ in range(2)] == [5, 0]


def test_lines_of_another_version_stay_with_a_warning():
    torchvqa.batch("pairs.csv", "out.jsonl")
    assert not torchvqa.batch("pairs.csv", "out.jsonl").notes
    Path("out.jsonl").write_text(
        Path("out.jsonl").read_text().replace(f'"{torchvqa.__version__}"', '"0.1.0"', 2)
    )
    summary = torchvqa.batch("pairs.csv", "out.jsonl")
    assert (summary.skipped, "kept 2 line(s) from another version" in summary.notes[0]) == (5, True)


@pytest.mark.parametrize(("version", "is_named"), [("0.1.0", True), ("0.2.0", True), ("0.10.0", False)])
def test_the_warning_names_a_metric_that_was_corrected_since(version, is_named):
    torchvqa.batch("pairs.csv", "out.jsonl", "psnr,tube-vqa:fps=25")
    old = Path("out.jsonl").read_text().replace(f'"{torchvqa.__version__}"', f'"{version}"', 1)
    Path("out.jsonl").write_text(old)
    (note,) = torchvqa.batch("pairs.csv", "out.jsonl", "psnr,tube-vqa:fps=25").notes
    assert Path("out.jsonl").read_text() == old
    assert ("before tube-vqa gave corrected scores" in note) == is_named
