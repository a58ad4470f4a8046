"""Scores a database and judges the metrics on it."""

import hashlib
import math
import os
from collections import Counter
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import torch

from torchvqa.backends.folder import cache_folder
from torchvqa.batches.api import BatchSummary, score_pairs
from torchvqa.core import options
from torchvqa.core.errors import InputError, OptionError, OutputError
from torchvqa.core.metric import Metric
from torchvqa.core.notes import Note, extended, from_json, remark, warning, warnings_first
from torchvqa.evaluation.arrays import Array
from torchvqa.evaluation.choices import evaluate_choices
from torchvqa.evaluation.databases import Database
from torchvqa.evaluation.fitting import least_items
from torchvqa.evaluation.fusing import fit_and_hold_out
from torchvqa.evaluation.items import CHOICE, Item
from torchvqa.evaluation.resampling import LEAST_CONTENTS, groups_of, has_contents
from torchvqa.evaluation.statistics import Evaluation, direction_in, evaluate
from torchvqa.media.source import PathLike
from torchvqa.metrics.fusion import Fusion, check_parts
from torchvqa.metrics.specs import Metrics, fully_labelled
from torchvqa.scoring.model_files import models_digest
from torchvqa.scoring.options import DEFAULT_METRICS, ScoreOptions, changing_scores
from torchvqa.version import __version__

_MOST_LISTED = 20
_ADVICE = "give --results another name, or pass --overwrite to discard them"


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
    overwrite: bool = False,
    fuse: bool | Fusion = False,
    raters: int | None = None,
    **settings: Unpack[ScoreOptions],
) -> Evaluation | None:
    """Score every item through `batch`, then `evaluate`. Rank correlations are positive for agreement.

    Under torchrun or SLURM, all processes but the first get None.

    Args:
        results: the batch's file, from which a second run goes on. By default it is in the cache, where only
            the scores of built-in metrics are used again.
        allow_missing: leave out the items whose files are not there.
        overwrite: discard the scores that are stored there.
        fuse: also fit a `Fusion` of the metrics. It is the result's `fusion`, and its figures under that
            name are those on contents that it was not fitted to. Or give the fusion of these metrics that
            another database gave, to test it on this one.
        raters: the ratings of each item, in place of what the database says.

    Raises:
        InputError: files are missing, or no metric can be judged.
    """
    built, notes = fully_labelled(metrics), list(database.notes)
    options.integer("resamples", resamples, 0), options.integer("seed", seed, 0)
    raters = None if raters is None else options.integer("raters", raters)
    items = _present(database, allow_missing, notes)
    if len(items) < least_items(mapping):
        raise InputError(
            f"{database.name}: {len(items)} items are too few; {mapping} needs {least_items(mapping)}"
        )
    contents = [item.content for item in items]
    if isinstance(fuse, Fusion):
        if [(part.name, part.settings) for part in fuse.parts] != [
            (each.name, each.settings) for each in built.values()
        ]:
            raise OptionError("that fusion has other parts; name it among the metrics instead")
    elif options.flag("fuse", fuse):
        _check_fusing(database, built, contents)

    output = Path(results) if results else _cached_results(database, built, settings)
    pairs = [item.pair() for item in items]
    summary = score_pairs(
        pairs, output, built, devices, overwrite, settings, _ADVICE, trusts_code=bool(results)
    )
    if not summary.is_main:
        return None
    scores, common = _scores(summary, built, len(items))
    if all(np.isfinite(column).sum() < least_items(mapping) for column in scores.values()) and summary.errors:
        raise InputError(
            f"{len(summary.errors)} of {len(items)} items could not be scored, as {summary.errors[0]}"
        )

    opinions, errors = np.array([item.opinion for item in items]), list(dict.fromkeys(summary.errors))
    known = {
        label: 1 if metric.higher_is_better == database.higher_is_better else -1
        for label, metric in built.items()
        if metric.knows_direction
    }
    directions = {label: known.get(label) or _found(scores[label], opinions, database) for label in built}
    for label in [label for label in built if label not in known]:
        way = "higher" if (directions[label] > 0) == database.higher_is_better else "lower"
        said = f"{label} does not say which scores are good, and the opinions suggest the {way} ones"
        notes.append(remark("direction-assumed", said))
    fusion = None
    if isinstance(fuse, Fusion):
        scores[fuse.name], built[fuse.name] = (
            fuse.fused([*map(torch.from_numpy, scores.values())]).numpy(),
            fuse,
        )
        directions[fuse.name] = 1 if fuse.higher_is_better == database.higher_is_better else -1
    elif fuse:
        try:
            table, groups = np.stack([*scores.values()]), groups_of(contents, len(items))
            fit, held_out = fit_and_hold_out(table, opinions, [*map(known.get, built)], groups, seed)
            fusion = Fusion([*built.values()], *fit, database.opinion, database.higher_is_better)
            scores[Fusion.name], directions[Fusion.name], built[Fusion.name] = held_out, 1, fusion
            said = "each content's figures for the fusion come from a fit that left that content out"
            notes.append(remark("fusion-held-out", said))
        except InputError as error:
            errors.append(f"fusion: {error}")

    distortions = [item.distortion for item in items] if any(item.distortion for item in items) else None
    if database.opinion == CHOICE:
        result = evaluate_choices(scores, opinions, contents, distortions, directions, resamples, seed)
    else:
        result = evaluate(
            scores, opinions, deviations=[item.deviation for item in items], contents=contents,
            distortions=distortions, directions=directions, mapping=mapping, resamples=resamples, seed=seed,
            opinion=database.opinion, raters=raters or [item.raters for item in items],
        )  # fmt: skip
    for label, fitted in result.mappings.items():
        fitted.metric, fitted.settings = built[label].name, built[label].settings
    result.title, result.fusion = database.name, fusion
    result.published = {
        label: {"srocc": srocc, "plcc": plcc, "source": source}
        for label, metric in built.items()
        for name, srocc, plcc, source in vars(type(metric)).get("published_agreement", ())  # not a subclass's
        if name == database.name and label == metric.name and label in result.statistics
    }
    result.notes[:0] = [*notes, *summary.notes, *common]
    result.errors[:0] = errors
    return result


def _present(database: Database, allow_missing: bool, notes: list[Note]) -> list[Item]:
    """The items whose files are there. The two of a choice stay or go together."""
    if not (missing := database.missing()):
        return database.items
    if not allow_missing:
        listed = ", ".join(missing[:_MOST_LISTED]) + (" and more" if len(missing) > _MOST_LISTED else "")
        raise InputError(
            f"{database.name}: {len(missing)} file(s) are missing: {listed}; --allow-missing goes on"
        )
    absent, step = set(missing), 2 if database.opinion == CHOICE else 1
    runs = [database.items[at : at + step] for at in range(0, len(database), step)]
    items = [
        item for run in runs if all(absent.isdisjoint(each.pair().files) for each in run) for item in run
    ]
    said = f"left out {len(database) - len(items)} of {len(database)} items for missing files"
    notes.append(warning("items-left-out", said))
    return items


def _check_fusing(database: Database, built: dict[str, Metric], contents: list[str]) -> None:
    check_parts(built.values())
    if Fusion.name in built:
        raise OptionError(f"the new fusion is called {Fusion.name}, so rename the metric that has that name")
    if database.opinion == CHOICE:
        raise OptionError(f"{database.name}: holds choices, and a fusion is fitted to opinion scores")
    if any(contents) and not has_contents(contents):
        raise InputError(
            f"{database.name}: a fusion needs {LEAST_CONTENTS} contents, to be judged on unseen ones"
        )


def _scores(
    summary: BatchSummary, built: dict[str, Metric], count: int
) -> tuple[dict[str, Array], list[Note]]:
    """With the commonest notes of the items."""
    scores = {label: np.full(count, math.nan) for label in built}
    said: Counter[str] = Counter()
    for at, line in zip(range(count), summary.results(), strict=False):
        for label, column in scores.items():
            score = line.get("metrics", {}).get(label, {}).get("score")
            column[at] = math.nan if score is None else score
        said.update(from_json(line))
    return scores, [extended(note, f" ({said[note]} items)") for note in warnings_first(said)[:_MOST_LISTED]]


def _found(scores: Array, opinions: Array, database: Database) -> int:
    """The direction that agrees with the people."""
    if database.opinion != CHOICE:
        return direction_in(scores, opinions)
    return 1 if np.nansum(np.sign(scores[::2] - scores[1::2]) * (opinions[::2] - 0.5)) >= 0 else -1


def _cached_results(database: Database, built: dict[str, Metric], settings: ScoreOptions) -> Path:
    """One file for each database and choice of settings, so that each resumes."""
    metrics = [(label, metric.settings) for label, metric in built.items()]
    first = Path(database.items[0].distorted).absolute()
    identity = __version__, first, metrics, models_digest(built), _weights(built), changing_scores(settings)
    folder = cache_folder() / "results"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(f"{folder}: {error.strerror}; name another place with --results") from None
    return folder / f"{hashlib.sha256(ascii(identity).encode()).hexdigest()[:16]}.jsonl"


def _weights(built: dict[str, Metric]) -> list[Any]:
    """A converted file in a folder of weights has no published digest, and may have been trained further."""
    users = [metric.settings["weights"] for metric in built.values() if "weights" in metric.settings]
    folders = [
        Path(str(name)).expanduser()
        for name in (*users, *[os.getenv("TORCHVQA_WEIGHTS")] * bool(users))
        if name
    ]
    files = [path for folder in folders for path in sorted(folder.glob("*.safetensors")) if path.is_file()]
    return [(path, path.stat().st_size, path.stat().st_mtime_ns) for path in files]
