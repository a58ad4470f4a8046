"""Prints an evaluation in each format."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING

from torchvqa.cli.formats import csv_text
from torchvqa.cli.gates import Case, verdict
from torchvqa.cli.output import write_output
from torchvqa.cli.sheets import Format, chosen_format, rendered
from torchvqa.cli.terminal import Exit, complain, complain_of
from torchvqa.core.errors import OutputError

if TYPE_CHECKING:
    from torchvqa.evaluation.statistics import Evaluation


def present(
    result: Evaluation,
    chosen: Format | None,
    output: Path | None,
    page: Path | None,
    mappings: Path | None,
    strict: bool,
) -> Exit:
    """Write the figures, the page and the mappings, and give the exit status."""
    from torchvqa.report.agreement import agreement_page
    from torchvqa.report.sheets import sheets

    for note in result.notes:
        complain_of(note)
    for error in result.errors:
        complain("error", error)
    chosen = chosen_format(chosen, output)
    if chosen is Format.JSON:
        text = json.dumps(result.to_dict(), allow_nan=False) + "\n"
    elif chosen is Format.CSV:
        text = _csv(result)
    else:
        text = rendered(sheets(result), chosen)
    written = write_output(text, output)
    if page is not None:
        written &= write_output(agreement_page(result), page, or_stdout=False)
    if mappings is not None:
        try:
            mappings.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise OutputError(f"{mappings}: {error.strerror}") from None
        taken: list[str] = []
        for label, mapping in result.mappings.items():
            taken.append(name := re.sub(r"[^\w=.+-]", "_", label))
            mapping.save(mappings / (name + f"-{taken.count(name)}" * (taken.count(name) > 1) + ".json"))
    judged = verdict("evaluate", [Case(result.title, notes=result.notes)], strict)
    return judged if written and not result.errors else Exit.UNSCORED


def _csv(result: Evaluation) -> str:
    keys = ["n", "srocc", "krocc", "plcc", "rmse", "outlier_ratio"]
    intervals = ["srocc", "krocc", "plcc", "rmse"]
    more = [f"{key}_{end}" for key in intervals for end in ("low", "high")]
    more += ["cross_validated_plcc", "cross_validated_rmse"]
    more += ["published_srocc", "published_plcc", "published_source"]
    rows: list[list[object]] = [["metric", "distortion", *keys, *more]]
    for name, figures in result.statistics.items():
        rows.append([name, "all", *[figures[key] for key in keys]])
        rows[-1] += [end for key in intervals for end in figures["intervals"].get(key, [None, None])]
        rows[-1] += [(figures["cross_validated"] or {}).get(key) for key in ("plcc", "rmse")]
        rows[-1] += [result.published.get(name, {}).get(key) for key in ("srocc", "plcc", "source")]
        rows += [
            [name, kind, *[of_kind[key] for key in keys], *[None] * len(more)]
            for kind, of_kind in figures["by_distortion"].items()
        ]
    return csv_text(rows)
