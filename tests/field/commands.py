"""Runs commands, and reads what they say."""

import json
import resource
import subprocess
import sys
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import pytest

import torchvqa
from torchvqa.cli import main


def command(capsys, *arguments):
    capsys.readouterr()
    with pytest.raises(SystemExit) as stop:
        main([str(each) for each in arguments])
    out, err = capsys.readouterr()
    for folder in {Path(each).parent for each in map(str, arguments) if Path(each).is_absolute()}:
        err = err.replace(str(folder), "")  # it holds the test's name, and so the words that are looked for
    return int(stop.value.code or 0), out, err


def scored(capsys, distorted, reference, *more):
    """The result, and everything that was said on stderr."""
    status, out, err = command(capsys, "score", distorted, "-r", reference, "--format", "json", *more)
    assert status == 0, err
    return json.loads(out)["results"][0], err


def outcome(capsys, distorted, reference, *more):
    """As `scored`, but the result is None after a refusal."""
    status, out, err = command(capsys, "score", distorted, "-r", reference, "--format", "json", *more)
    return None if status else json.loads(out)["results"][0], err


def in_a_process(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "torchvqa", *map(str, arguments)], capture_output=True, text=True, timeout=600
    )


def score_of(result, name="psnr"):
    return result["metrics"][name]["score"]


def warns(err, *words):
    return any("warning" in line and any(word in line.lower() for word in words) for line in err.splitlines())


def batch(capsys, *options, metric="psnr"):
    return command(capsys, "batch", "pairs.csv", "-o", "results.jsonl", "-m", metric, *options)


def lines():
    return [json.loads(line) for line in Path("results.jsonl").read_text().splitlines()]


@contextmanager
def limited(kind, most):
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (most, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(kind, before)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def codes(distorted, reference, metrics="psnr", **options):
    return [note.code for note in torchvqa.score(distorted, reference, metrics, **options).notes]


def warned(distorted, reference, metrics="psnr", **options):
    """The codes of the warnings."""
    notes = torchvqa.score(distorted, reference, metrics, **options).notes
    return [note.code for note in notes if note.level == "warning"]
