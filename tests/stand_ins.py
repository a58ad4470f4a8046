"""Made-up weights, for a checkout that lacks the real ones. Only comparisons with an oracle need those."""

import json

from tests.oracles.networks import untrained
from torchvqa.stages.regressor import MODELS

_VIF = [f"vif_scale{scale}" for scale in range(4)]
_V1_OPTIONS = {"speed_weight_var_mode": 5, "adm_csf_mode": 2, "adm_enhn_gain_limit": 1.0}
_V1_OPTIONS |= {"cambi_high_res_speedup": 1080}


def write_stand_ins(folder):
    """AlexNet, and a model under each name of VMAF's."""
    untrained("alexnet", "features.11", folder / "alexnet.safetensors")
    for name in MODELS.values():
        (folder / f"{name}.json").write_text(json.dumps({"model_dict": _model(name)}))
    return folder


def _model(name):
    """One support vector beyond a perfect copy's features, so the score falls with each of them."""
    if "v1" in name:
        slopes, best = {"cambi": 0.02, "speed_chroma_uv": 0.01, "adm3": 1, "motion3": 0.001}, {"adm3": 1.5}
        options = [_V1_OPTIONS] * 4
    else:
        slopes, best = (
            dict.fromkeys(["adm2", *_VIF], 0.5) | {"motion2": 0.001},
            dict.fromkeys(["adm2", *_VIF], 0.75),
        )
        options = [
            {f"{key[:3]}_enhn_gain_limit": 1} if "neg" in name and key in best else {} for key in slopes
        ]
    vector = " ".join(f"{at}:{best.get(feature, 0)}" for at, feature in enumerate(slopes, 1))
    return {
        "model_type": "LIBSVMNUSVR",
        "norm_type": "linear_rescale",
        "feature_names": list(slopes),
        "feature_opts_dicts": options,
        "slopes": [0.01, *slopes.values()],
        "intercepts": [0] * (len(slopes) + 1),
        "score_clip": [0, 100],
        "model": f"kernel_type rbf\ngamma 0.5\nrho 0\ntotal_sv 1\nSV\n1 {vector}\n",
    }
