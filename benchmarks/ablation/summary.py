"""The ablation's table. A figure is a mean over test clips, then mean ± deviation over seeds."""

import warnings

import numpy as np

from benchmarks.measure import header, row
from torchvqa import InputError
from torchvqa.evaluation import bd_rate

# Each measure's form as a score, and as a change from MSE.
FORMS = {
    "PSNR": (".2f", "+.2f"),
    "flicker along flow": (".3f", "+.1%"),
    "LPIPS": (".4f", "+.1%"),
    "DISTS": (".4f", "+.1%"),
    "VMAF NEG": (".2f", "+.2f"),
    "SSIMULACRA2": (".2f", "+.2f"),
    "ColorVideoVDP": (".3f", "+.3f"),
    "MS-SSIM": (".2f", "+.2f"),
}
NAMES = {"input": "nothing: its input", "codec": '`recipe("codec")`', "MS-SSIM": "`ms-ssim`"}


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


def _of_enhancer(runs, name, key):
    """MSE's own score, and for the others the change from MSE with the same seed."""
    own, of_mse = (np.array([_mean(run[each], key) for run in runs]) for each in (name, "MSE"))
    as_score, as_change = FORMS[key]
    if name == "MSE":
        return _spread(own, as_score)
    return _spread(own / of_mse - 1 if "%" in as_change else own - of_mse, as_change).replace("% ±", " ±")


def table(enhancers=({},), codecs=({},)):
    header("network", "trained on", *FORMS)
    for name in sorted(enhancers[0], key=lambda name: name != "MSE"):
        cells = [_of_enhancer(enhancers, name, key) if key in enhancers[0][name][0] else "" for key in FORMS]
        row("enhancer", NAMES.get(name, name), *cells)
    for name in list(codecs[0])[1:]:
        cells = [_saving(codecs, name, key) if key in codecs[0][name][0][0] else "" for key in FORMS]
        row("codec, BD-rate", NAMES.get(name, name), *cells)
