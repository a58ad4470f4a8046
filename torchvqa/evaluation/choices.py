"""The agreement of metrics with choices between two distortions of one reference."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from torchvqa.core.errors import InputError
from torchvqa.core.notes import warning
from torchvqa.evaluation.arrays import Array
from torchvqa.evaluation.items import CHOICE
from torchvqa.evaluation.resampling import draws_of, groups_of
from torchvqa.evaluation.statistics import Evaluation


def evaluate_choices(
    scores: Mapping[str, Array], shares: Array, contents: Sequence[str], distortions: Sequence[str] | None,
    directions: Mapping[str, int], resamples: int, seed: int,
) -> Evaluation:  # fmt: skip
    """Items come in twos, each with the share of people who preferred it.

    A metric earns the share of the item that it prefers, or a half for a tie: the 2AFC score of BAPPS.
    """
    result = Evaluation(CHOICE, shares, dict(scores), distortions, directions=dict(directions))
    groups, kinds = groups_of(contents[::2], len(shares) // 2), np.asarray(distortions or [])[::2]
    credits = {}
    for name, x in scores.items():
        credit = 0.5 + directions[name] * np.sign(x[::2] - x[1::2]) * (shares[::2] - 0.5)
        if not (kept := np.isfinite(credit)).any():
            result.errors.append(f"{name}: scored no pair")
            continue
        if not kept.all():
            said = f"{name}: left out {(~kept).sum()} choice(s) with no finite score"
            result.notes.append(warning("items-left-out", said))
        credits[name], known = credit, credit[kept]
        means = [known[draw].mean() for draw in draws_of(groups[kept], resamples, seed)]
        result.statistics[name] = _figures(known) | {
            "intervals": {"2afc": np.percentile(means, [2.5, 97.5]).tolist()} if means else {},
            "by_distortion": {
                kind: _figures(credit[kept & (kinds == kind)]) for kind in dict.fromkeys(kinds.tolist())
            },
        }
    if not credits:
        raise InputError("; ".join(result.errors))
    result.significance = {
        name: {other: _paired_test(own - theirs) for other, theirs in credits.items()}
        for name, own in credits.items()
    }
    return result


def _figures(credits: Array) -> dict[str, Any]:
    return {"n": len(credits), "2afc": float(credits.mean()) if len(credits) else None}


def _paired_test(differences: Array) -> float | None:
    from scipy.stats import t

    differences = differences[np.isfinite(differences)]
    if (count := len(differences)) < 2:
        return None
    error = differences.std(ddof=1) / count**0.5
    return float(2 * t.sf(abs(differences.mean()) / error, count - 1) if error else not differences.any())
