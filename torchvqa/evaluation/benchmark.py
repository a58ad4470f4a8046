"""Scores a database and judges the metrics on it."""

import hashlib
import math
from collections import Counter
from pathlib import Path
from typing import Unpack

from torchvqa.backends.folder import cache_folder
from torchvqa.batches.api import score_pairs
from torchvqa.core import options
from torchvqa.core.errors import InputError, OutputError
from torchvqa.core.notes import extended, from_json, warning, warnings_first
from torchvqa.evaluation.databases import Database
from torchvqa.evaluation.fitting import least_items
from torchvqa.evaluation.statistics import Evaluation, evaluate
from torchvqa.media.source import PathLike
from torchvqa.metrics.specs import fully_labelled
from torchvqa.scoring.api import Metrics
from torchvqa.scoring.model_files import models_digest
from torchvqa.scoring.options import DEFAULT_METRICS, ScoreOptions, changing_scores
from torchvqa.version import __version__

_MOST_LISTED = 20


def benchmark(
    database: Database,
    metrics: Metrics = DEFAULT_METRICS,
    *,
    results: PathLike | None = None,
    allow_missing: bool = False,
    devices: int = 1,
    mapping: str = "logistic4",
    resamples: int = 1000,
    seed: int = 0,
    **settings: Unpack[ScoreOptions],
) -> Evaluation | None:
    """Score every item through `batch`, then `evaluate`. Rank correlations are positive for agreement.

    Under torchrun or SLURM, all processes but the first get None.

    Args:
        results: the batch's file, by default one in the cache. A second run goes on from it.
        allow_missing: leave out the items whose files are not there.

    Raises:
        InputError: files are missing, or no metric can be judged.
    """
    built, missing, notes = fully_labelled(metrics), database.missing(), list(database.notes)
    options.integer("resamples", resamples, 0), options.integer("seed", seed, 0)
    items = [item for item in database.items if not {item.distorted, item.reference}.intersection(missing)]
    if missing and not allow_missing:
        listed = ", ".join(missing[:_MOST_LISTED]) + (" and more" if len(missing) > _MOST_LISTED else "")
        raise InputError(
            f"{database.name}: {len(missing)} file(s) are missing: {listed}; --allow-missing goes on"
        )
    if missing:
        sentence = f"left out {len(database) - len(items)} of {len(database)} items for missing files"
        notes.append(warning("items-left-out", sentence))
    if len(items) < least_items(mapping):
        raise InputError(
            f"{database.name}: {len(items)} items are too few; {mapping} needs {least_items(mapping)}"
        )

    scored_by = [(label, metric.settings) for label, metric in built.items()], models_digest(built)
    output = Path(results) if results else _cached_results(database, scored_by, settings)
    summary = score_pairs([item.pair() for item in items], output, built, devices, False, settings)
    if not summary.is_main:
        return None
    scores: dict[str, list[float]] = {label: [] for label in built}
    said: Counter[str] = Counter()
    for _, line in zip(items, summary.results(), strict=False):
        for label, column in scores.items():
            score = line.get("metrics", {}).get(label, {}).get("score")
            column.append(math.nan if score is None else score)
        said.update(from_json(line))
    if len(summary.errors) > len(items) - least_items(mapping):
        raise InputError(
            f"{len(summary.errors)} of {len(items)} items could not be scored, as {summary.errors[0]}"
        )

    result = evaluate(
        scores,
        [item.opinion for item in items],
        deviations=[item.deviation for item in items],
        contents=[item.content for item in items],
        distortions=[item.distortion for item in items] if any(item.distortion for item in items) else None,
        directions={
            label: 1 if metric.higher_is_better == database.higher_is_better else -1
            for label, metric in built.items()
        },
        mapping=mapping,
        resamples=resamples,
        seed=seed,
        opinion=database.opinion,
    )
    for label, fitted in result.mappings.items():
        fitted.metric, fitted.settings = built[label].name, built[label].settings
    result.title = database.name
    result.published = {
        label: {"srocc": srocc, "plcc": plcc, "source": source}
        for label, metric in built.items()
        for name, srocc, plcc, source in vars(type(metric)).get("published_agreement", ())  # not a subclass's
        if name == database.name and label == metric.name and label in result.statistics
    }
    common = [extended(note, f" ({said[note]} items)") for note in warnings_first(said)[:_MOST_LISTED]]
    result.notes[:0] = [*notes, *summary.notes, *common]
    result.errors[:0] = dict.fromkeys(summary.errors)
    return result


def _cached_results(database: Database, metrics: object, settings: ScoreOptions) -> Path:
    """One file for each database and choice of settings, so that each resumes."""
    identity = (__version__, Path(database.items[0].distorted).absolute(), metrics, changing_scores(settings))
    folder = cache_folder() / "results"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(f"{folder}: {error.strerror}; name another place with --results") from None
    return folder / f"{hashlib.sha256(ascii(identity).encode()).hexdigest()[:16]}.jsonl"
