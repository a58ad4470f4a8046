"""Records what a release offers and stores, in a folder named for its version.

Run it once for each release, with that release's code: `PYTHONPATH=CHECKOUT python tests/released/record.py`.
`TORCHVQA_WEIGHTS` must name the real weights, and the tests' untrained VGG-16 as `vgg16.safetensors`.
"""

import enum
import inspect
import json
import os
import pickle
import shutil
import tempfile
from contextlib import chdir, suppress
from pathlib import Path
from typing import get_args, get_type_hints

import torch
import typer

import torchvqa
from torchvqa import stages
from torchvqa.cli import app, main

METRICS = "psnr,ssim,mc-ssim"
# One for each way in which options enter the digest of a batch's settings.
OPTIONS = {
    "first": {"start": 1, "frames": 2, "crop": "44x44+2+2", "fps": 30, "pix_fmt": "yuv420p", "offset": 0},
    "later": {"every": 2, "stretch": True, "range": "full", "reference_filter": "hflip", "film_grain": False},
}
CURVES = "encoder,bitrate,psnr\n" + "".join(
    f"{name},{rate * share},{30 + step * 3}\n"
    for name, share in (("a", 1), ("b", 0.8))
    for step, rate in enumerate((1, 2, 4, 8))
)


def signatures():
    """The parameters of each public function, class and method, as [name, kind, default]."""
    found = {}
    for module in (torchvqa, stages, torchvqa.evaluation, torchvqa.training):
        for name in module.__all__:
            found[f"{module.__name__}.{name}"] = _parameters(value := getattr(module, name))
            for owner in value.__mro__ if inspect.isclass(value) else ():
                for member in vars(owner) if owner.__module__.startswith("torchvqa") else ():
                    if not member.startswith("_"):
                        found[f"{module.__name__}.{name}.{member}"] = _parameters(getattr(value, member))
    return found


def _parameters(value):
    with suppress(TypeError, ValueError):  # an attribute, or an error's class
        return [
            [each.name, each.kind.name, None if each.default is each.empty else _plain(each.default)]
            for each in inspect.signature(value).parameters.values()
        ]
    return []


def _plain(default):
    return repr(default) if isinstance(default, str | float | int | tuple | None) else "an object"


def flags(command=None, path="torchvqa"):
    """Each command with each of its flags, and with each choice that the flag takes."""
    command = command or typer.main.get_command(app)
    types = get_type_hints(command.callback) if command.callback else {}
    found = [
        f"{path} {flag} {choice}".strip()
        for each in command.params
        for flag in each.opts + each.secondary_opts
        for choice in _choices(types[each.name]) or [""]
    ]
    for name, part in getattr(command, "commands", {}).items():
        found += [f"{path} {name}", *flags(part, f"{path} {name}")]
    return found


def _choices(kind):
    if isinstance(kind, enum.EnumType):
        return list(kind)
    return [choice for part in get_args(kind) for choice in _choices(part)]


def frames(count=2, side=176):
    """A distorted clip and its reference, with no random numbers."""
    t, c, y, x = torch.meshgrid(*map(torch.arange, (count, 3, side, side)), indexing="ij")
    reference = 0.5 + 0.2 * ((x + 2 * t) * (y + 40) / 300 + c).sin() + 0.2 * (y / 5).cos()
    return (reference + 0.03 * (x * x / 7 + y * (t + 1)).sin())[None], reference[None]


def write_pair():
    """Two raw files and their manifest. A batch knows files by their size and time."""
    for name, clip in zip(("encode_48x48.yuv", "source_48x48.yuv"), frames(3, 48), strict=True):
        planes = (255 * clip[0]).to(torch.uint8).flatten(1)[:, : 48 * 72]
        Path(name).write_bytes(planes.numpy().tobytes())
        os.utime(name, ns=(10**18, 10**18))
    Path("pairs.csv").write_text("distorted,reference,label\nencode_48x48.yuv,source_48x48.yuv,first\n")


def frames_for(name):
    return frames(side=320 if name == "vmaf-v1" else 176)


def losses():
    metrics = {name: torchvqa.create(name) for name in torchvqa.list_metrics()}
    wired = torchvqa.MetricGraph(
        stages.SSIMMap(),
        weights=stages.GBVS(),
        tubes=stages.Tubes(),
        spatial=stages.Minkowski(3),
        temporal=stages.LongTerm(),
    )
    return {name: metric.as_loss() for name, metric in metrics.items() if metric.needs_reference} | {
        "arps": torchvqa.MCSSIM(search="arps").as_loss(recompute=True),
        "wired": wired.as_loss("sum"),
        "weighted": torchvqa.WeightedLoss({"ms-ssim": 1, "l1": 0.2}),
        "cnn in a recipe": torchvqa.WeightedLoss.recipe("video"),
        "in light": torchvqa.PUMetric(torchvqa.MCSSIM(), stages.PU21(transfer="pq")).as_loss(),
        "pooled": torchvqa.PSNR(shave=4, channels="studio-luma", pooling="percentile").as_loss(),
    }


def record(folder):
    built, scores = losses(), [0.80, 0.85, 0.90, 0.93, 0.96, 0.98, 0.99]
    mapping = torchvqa.evaluation.fit_mapping(scores, [12, 20, 41, 55, 74, 83, 85])
    mapping.save(folder / "mapping.json")
    facts = {
        "losses": {name: loss(*frames_for(name)).item() for name, loss in built.items()},
        "predictions": [scores, mapping.predict(scores)],
        "flags": flags(),
        "signatures": signatures(),
    }
    a_line_each = json.dumps(facts).replace(', "torchvqa', ',\n"torchvqa')
    (folder / "facts.json").write_text(a_line_each + "\n")
    (folder / "losses.pickle").write_bytes(pickle.dumps(built))  # after use, with whatever that cached
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write_pair()
        with suppress(SystemExit):
            main(["batch", "pairs.csv", "-o", "results.jsonl", "-m", METRICS])
        shutil.copy("results.jsonl", folder)
        for name, options in OPTIONS.items():
            shutil.copy(
                torchvqa.batch("pairs.csv", f"results-{name}.jsonl", METRICS, **options).output, folder
            )
        Path("curves.csv").write_text(CURVES)
        with suppress(SystemExit):
            main(["compare", "curves.csv", "-o", str(folder / "compare.json")])


if __name__ == "__main__":
    (target := Path(__file__).resolve().with_name(torchvqa.__version__)).mkdir()
    record(target)
