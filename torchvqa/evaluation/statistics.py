"""The agreement of metrics with opinion scores."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from torchvqa.core import options
from torchvqa.core.errors import InputError
from torchvqa.core.notes import Note, for_json, remark, warning
from torchvqa.evaluation.arrays import Array, as_labels, as_numbers
from torchvqa.evaluation.fitting import fit_mapping, least_items
from torchvqa.evaluation.items import CHOICE
from torchvqa.evaluation.mapping import OpinionMapping
from torchvqa.evaluation.resampling import Groups, draws_of, folds_of, groups_of, has_contents
from torchvqa.evaluation.significance import f_test, krasula_aucs, srocc_test

if TYPE_CHECKING:
    from torchvqa.metrics.fusion import Fusion

FORMAT = 1
_MEASURES = ("srocc", "krocc", "plcc", "rmse")
AUCS = ("auc_different_similar", "auc_better_worse")
HEADINGS = {"srocc": "SROCC", "krocc": "KROCC", "plcc": "PLCC", "rmse": "RMSE", "outlier_ratio": "outliers"}
HEADINGS |= {AUCS[0]: "AUC different/similar", AUCS[1]: "AUC better/worse", "2afc": "2AFC"}
_USUAL_RATERS = 15  # the fewest that ITU-R BT.500 asks for


@dataclass
class Evaluation:
    """The figures for a paper's table.

    Attributes:
        statistics: for each metric: n, srocc, krocc, plcc, rmse, outlier_ratio, and the same under
            'intervals', 'cross_validated' and 'by_distortion'; and Krasula's auc_different_similar and
            auc_better_worse. For choices: n and 2afc. A figure that is not defined is None.
        significance: for each two metrics, the p of the F-test on their residuals; for choices, of a t-test.
        srocc_significance: the same of `srocc_test`.
        directions: −1 for a metric that should fall as opinions rise, and else 1, where that is known.
        fusion: what `benchmark` fitted, if it was asked to.
        published: for some metrics, other people's figures and their source.
        errors: why a metric has no statistics.
    """

    opinion: str
    opinions: Array
    scores: dict[str, Array]
    distortions: Sequence[str] | None
    title: str = ""
    statistics: dict[str, dict[str, Any]] = field(default_factory=dict)
    mappings: dict[str, OpinionMapping] = field(default_factory=dict)
    significance: dict[str, dict[str, float | None]] = field(default_factory=dict)
    published: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    srocc_significance: dict[str, dict[str, float | None]] = field(default_factory=dict)
    directions: dict[str, int] = field(default_factory=dict)
    fusion: "Fusion | None" = None

    @property
    def is_of_choices(self) -> bool:
        """Whether people chose between two items, and gave no scores."""
        return self.opinion == CHOICE and not self.mappings

    def to_dict(self) -> dict[str, Any]:
        """The JSON output."""
        names = ("title", "opinion", "statistics", "significance", "srocc_significance", "published")
        fields = {name: getattr(self, name) for name in names}
        return {"format": FORMAT, **fields, **for_json(self.notes), "errors": self.errors}


def evaluate(
    scores: Mapping[str, ArrayLike],
    opinions: ArrayLike,
    *,
    deviations: ArrayLike | None = None,
    contents: Sequence[str] | None = None,
    distortions: Sequence[str] | None = None,
    directions: Mapping[str, int] | None = None,
    mapping: str = "logistic4",
    resamples: int = 1000,
    seed: int = 0,
    opinion: str = "opinion",
    raters: ArrayLike | None = None,
) -> Evaluation:
    """Judge each metric's scores. Items with NaN are left out of that metric's figures, with a note.

    Args:
        deviations: of each item's opinions; an outlier is predicted worse than by twice that.
        contents: each item's source. The bootstrap and cross-validation keep a content's items together.
        directions: −1 for a metric that should fall as opinions rise; its rank correlations change sign.
        mapping: a kind of `OpinionMapping`. With 'none', PLCC and RMSE are of the scores as they are.
        resamples, seed: of the bootstrap for 95% intervals; 0 resamples give none.
        opinion: the name of the opinion scores.
        raters: the number of ratings of each item, or of all, for Krasula's AUCs (default: 15, with a note).

    Raises:
        InputError: the lengths differ, or no metric can be judged.
    """
    least_items(mapping), options.integer("resamples", resamples, 0), options.integer("seed", seed, 0)
    y = as_numbers(opinions, "opinions")
    columns = {name: as_numbers(column, name) for name, column in scores.items()}
    contents, distortions = as_labels(contents), as_labels(distortions)
    spread = None if deviations is None else as_numbers(deviations, "deviations")
    counts = as_numbers(math.nan if raters is None else raters, "raters")
    counts = counts if counts.ndim else np.full(y.shape, counts)
    if any(
        column is not None and np.shape(column) != (y.size,)
        for column in (y, spread, counts, contents, distortions, *columns.values())
    ):
        raise InputError(f"every list must have one entry for each of the {y.size} opinions")
    result = Evaluation(opinion, y, columns, distortions, directions=dict(directions or {}))
    groups = groups_of(contents, len(y))
    if not has_contents(contents):
        said = "fewer than three contents are named, so items count as independent in resampling"
        result.notes.append(remark("contents-unknown", said))
    if spread is None or not np.isfinite(spread[np.isfinite(y)]).all():
        spread = None
        said = "the outlier ratio needs each opinion's standard deviation, and so do Krasula's AUCs"
        result.notes.append(remark("figure-left-out", said))
    elif not (counts[np.isfinite(y)] > 0).all():
        counts = np.where(counts > 0, counts, _USUAL_RATERS)
        said = f"Krasula's AUCs assume {_USUAL_RATERS} ratings of each item; give their number with --raters"
        result.notes.append(remark("raters-assumed", said))
    if mapping == "none":
        said = "with no mapping, RMSE, outliers and the F-test need scores on the opinions' scale"
        result.notes.append(remark("no-mapping", said))

    residuals, rising = {}, {}
    for name, x in columns.items():
        kept = np.isfinite(x) & np.isfinite(y)
        if not kept.all():
            said = f"{name}: left out {(~kept).sum()} item(s) with no finite score or opinion"
            result.notes.append(warning("items-left-out", said))
        try:
            fitted = fit_mapping(x[kept], y[kept], mapping, groups[kept].tolist())
        except InputError as error:
            result.errors.append(f"{name}: {error}")
            continue
        fitted.metric, fitted.opinion, result.mappings[name] = name, opinion, fitted
        predicted = np.where(kept, fitted.predict(np.where(kept, x, 0)), np.nan)
        residuals[name] = predicted - y
        table = np.column_stack(
            [x * (directions or {}).get(name, 1), y, predicted, y * np.nan if spread is None else spread]
        )
        figures: dict[str, Any] = _figures(table[kept]) | {"mapping": mapping}
        rising[name] = x * (result.directions.get(name) or direction_in(x, y))
        areas = [math.nan] * 2 if spread is None else krasula_aucs(rising[name], y, np.abs(spread), counts)
        figures |= dict(zip(AUCS, map(_defined, areas), strict=True))
        figures["intervals"] = _bootstrap(table[kept], groups[kept], resamples, seed)
        figures["cross_validated"] = _cross_validate(x[kept], y[kept], groups[kept], mapping, seed)
        kinds = [] if distortions is None else distortions
        figures["by_distortion"] = {
            kind: _figures(table[kept & (np.asarray(kinds) == kind)]) for kind in dict.fromkeys(kinds)
        }
        result.statistics[name] = figures
        if any(
            None in [group[key] for key in _MEASURES]
            for group in (figures, *figures["by_distortion"].values())
        ):
            said = f"{name}: a figure is left out where items are fewer than three, or constant"
            result.notes.append(remark("figure-left-out", said))
        if figures["cross_validated"] is None:
            said = f"{name}: too few items remain in a fold to cross-validate"
            result.notes.append(remark("figure-left-out", said))
    if not result.statistics:
        raise InputError("; ".join(result.errors) or "there are no scores to judge")
    result.significance = {
        name: {other: _compare(errors, theirs) for other, theirs in residuals.items()}
        for name, errors in residuals.items()
    }
    result.srocc_significance = {
        name: {other: _defined(srocc_test(x, theirs, y)) for other, theirs in rising.items()}
        for name, x in rising.items()
    }
    return result


def direction_in(scores: Array, opinions: Array) -> int:
    """−1 if the scores fall as the opinions rise, and else 1."""
    from scipy.stats import rankdata

    kept = np.isfinite(scores + opinions)
    return -1 if (_pearson(rankdata(scores[kept]), rankdata(opinions[kept])) or 0) < 0 else 1


def _defined(value: float) -> float | None:
    return None if math.isnan(value) else value


def _figures(table: Array) -> dict[str, Any]:
    """Of rows (score, opinion, prediction, deviation)."""
    from scipy.stats import kendalltau, rankdata

    x, y, predicted, deviations = table.T
    srocc = _pearson(rankdata(x), rankdata(y))
    judged = len(x) and not np.isnan(deviations).any()
    return {
        "n": len(x),
        "srocc": srocc,
        "krocc": None if srocc is None else float(kendalltau(x, y, method="asymptotic").statistic),
        "plcc": _pearson(predicted, y),
        "rmse": _root_mean_square(predicted - y) if len(x) else None,
        "outlier_ratio": float(np.mean(np.abs(predicted - y) > 2 * deviations)) if judged else None,
    }


def _pearson(x: Array, y: Array) -> float | None:
    if len(x) < 3 or not np.ptp(x) or not np.ptp(y):
        return None
    return float(np.corrcoef((x - x.min()) / np.ptp(x), (y - y.min()) / np.ptp(y))[0, 1])


def _root_mean_square(errors: Array) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def _bootstrap(table: Array, groups: Groups, resamples: int, seed: int) -> dict[str, list[float]]:
    """Percentile intervals over contents drawn with replacement. The mapping is not fitted again."""
    draws = [_figures(table[draw]) for draw in draws_of(groups, resamples, seed)]
    values = {name: [draw[name] for draw in draws if draw[name] is not None] for name in _MEASURES}
    return {
        name: np.percentile(resampled, [2.5, 97.5]).tolist()
        for name, resampled in values.items()
        if resampled
    }


def _cross_validate(x: Array, y: Array, groups: Groups, kind: str, seed: int) -> dict[str, Any] | None:
    """Each content is predicted by a mapping that was fitted without it."""
    folds, predicted = folds_of(groups, seed), np.empty_like(y)
    for held in folds:
        try:
            predicted[held] = fit_mapping(x[~held], y[~held], kind, groups[~held].tolist()).predict(x[held])
        except InputError:
            return None
    return {
        "folds": len(folds),
        "plcc": _pearson(predicted, y),
        "rmse": _root_mean_square(predicted - y),
    }


def _compare(residuals: Array, theirs: Array) -> float | None:
    both = np.isfinite(residuals + theirs)
    if both.sum() < 3:
        return None
    return f_test(_root_mean_square(residuals[both]), _root_mean_square(theirs[both]), int(both.sum()))
