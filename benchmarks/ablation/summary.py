"""The ablation's table and picture. A figure is a mean over test clips, then mean ± deviation over seeds."""

import warnings

import numpy as np

from benchmarks.measure import header, row
from torchvqa import InputError
from torchvqa.evaluation import bd_rate

DIGITS = {
    "PSNR": 2,
    "flicker in place": 3,
    "flicker along flow": 3,
    "LPIPS": 4,
    "DISTS": 4,
    "VMAF NEG": 2,
    "MS-SSIM": 2,
}
NAMES = {
    "input": "nothing: its input",
    "image": '`recipe("image")`',
    "video": '`recipe("video")`',
    "codec": '`recipe("codec")`',
    "MS-SSIM": "`ms-ssim`",
}


def _mean(items, key):
    return np.mean([item[key] for item in items])


def _curve(points, key):
    return [_mean(point, "rate") for point in points], [_mean(point, key) for point in points]


def _spread(values, form):
    mean = f"{np.mean(values):{form}}"
    return f"{mean} ± {np.std(values, ddof=1):{form.lstrip('+')}}" if np.ptp(values) else mean


def _saving(runs, name, key):
    """Marked where `bd_rate` has doubts, as when the curves barely overlap."""
    with warnings.catch_warnings(record=True, action="always") as doubts:
        try:
            savings = [bd_rate(*_curve(run["MSE"], key), *_curve(run[name], key)) for run in runs]
        except InputError:
            return "no overlap"
    return _spread(savings, "+.1f") + "%" + "†" * bool(doubts)


def table(enhancers, codecs):
    header("network", "trained on", *DIGITS)
    for name, first in enhancers[0].items():
        means = {key: [_mean(run[name]["clips"], key) for run in enhancers] for key in first["clips"][0]}
        cells = [_spread(means[key], f".{digits}f") if key in means else "" for key, digits in DIGITS.items()]
        row("enhancer", NAMES.get(name, name), *cells)
    for name in list(codecs[0])[1:]:
        cells = [_saving(codecs, name, key) if key in codecs[0][name][0][0] else "" for key in DIGITS]
        row("codec, BD-rate", NAMES.get(name, name), *cells)


def picture(enhancers, codecs, path):
    from matplotlib.figure import Figure

    figure = Figure((12, 3.2), dpi=90, layout="constrained")
    maps, coded = figure.subfigures(1, 2, width_ratios=(2.2, 1))
    panels, curves = maps.subplots(1, 3), coded.subplots()
    titles = {"input": "The encode", "MSE": "Enhanced, on MSE", "video": 'Enhanced, on recipe("video")'}
    for panel, (name, title) in zip(panels, titles.items(), strict=True):
        image = panel.imshow(np.mean([run[name]["map"] for run in enhancers], 0), "inferno", vmin=0, vmax=3)
        panel.set(title=title, xticks=[], yticks=[])
    maps.colorbar(
        image, ax=panels, location="bottom", shrink=0.5, label="flicker of each 8×8 block, in code values"
    )
    for name in codecs[0]:
        points = np.mean([_curve(run[name], "MS-SSIM") for run in codecs], 0)
        curves.plot(*points, "o-", label=NAMES.get(name, name).strip("`"))
    curves.set(title="The codec", xlabel="bits a pixel", ylabel="MS-SSIM, dB")
    curves.legend(loc="lower right")
    figure.savefig(path)
