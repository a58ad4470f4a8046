"""Prints an evaluation in each format."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from torchvqa.cli.formats import csv_text
from torchvqa.cli.gates import Case, verdict
from torchvqa.cli.output import write_output
from torchvqa.cli.sheets import Format, chosen_format, rendered
from torchvqa.cli.terminal import Exit, complain, complain_of
from torchvqa.core.errors import OutputError
from torchvqa.core.notes import about

if TYPE_CHECKING:
    from torchvqa.evaluation.statistics import Evaluation


class Outputs(NamedTuple):
    """Where the user wants what."""

    format: Format | None
    output: Path | None
    page: Path | None
    mappings: Path | None
    paper: Path | None


def present(results: Sequence[Evaluation], wanted: Outputs, strict: bool) -> Exit:
    """Write the figures, the page, the mappings and the paper's files, and give the exit status."""
    from torchvqa.report.agreement import agreement_page

    for result in results:
        for note in result.notes:
            complain_of(about(result.title, note) if len(results) > 1 else note)
        for error in result.errors:
            complain("error", error)
    written = write_output(_rendered(results, chosen_format(wanted.format, wanted.output)), wanted.output)
    if wanted.page is not None:
        written &= write_output(agreement_page(results[0]), wanted.page, or_stdout=False)
    if wanted.mappings is not None:
        for result, label, path in _files(results, wanted.mappings, ".json"):
            result.mappings[label].save(path)
    if wanted.paper is not None:
        written &= _write_paper(results, wanted.paper)
    judged = verdict("evaluate", [Case(result.title, notes=result.notes) for result in results], strict)
    return judged if written and not any(result.errors for result in results) else Exit.UNSCORED


def _rendered(results: Sequence[Evaluation], chosen: Format) -> str:
    from torchvqa.evaluation.paper import paper_sheet
    from torchvqa.report.sheets import sheets

    if chosen is Format.JSON:
        each = [result.to_dict() for result in results]
        whole = each[0] if len(each) == 1 else {"format": each[0]["format"], "databases": each}
        return json.dumps(whole, allow_nan=False) + "\n"
    if chosen is Format.CSV:
        return _csv(results)
    return rendered(sheets(results[0]) if len(results) == 1 else [paper_sheet(results)], chosen)


def _write_paper(results: Sequence[Evaluation], folder: Path) -> bool:
    from torchvqa.evaluation import paper_table, scatter_plot

    texts = {path: scatter_plot(result, label) for result, label, path in _files(results, folder, ".svg")}
    texts |= {
        folder / "table.tex": paper_table(results),
        folder / "table.md": paper_table(results, "markdown"),
    }
    return [write_output(text, path, or_stdout=False) for path, text in texts.items()].count(False) == 0


def _files(
    results: Sequence[Evaluation], folder: Path, suffix: str
) -> Iterator[tuple[Evaluation, str, Path]]:
    """One for each metric that has a mapping."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(f"{folder}: {error.strerror}") from None
    taken: list[str] = []
    for result in results:
        for label in result.mappings:
            taken.append(name := re.sub(r"[^\w=.+-]", "_", f"{result.title}-" * (len(results) > 1) + label))
            yield result, label, folder / (name + f"-{taken.count(name)}" * (taken.count(name) > 1) + suffix)


def _csv(results: Sequence[Evaluation]) -> str:
    keys = ["n", "srocc", "krocc", "plcc", "rmse", "outlier_ratio"]
    keys += [f"{key}_{end}" for key in keys[1:5] for end in ("low", "high")]
    keys += ["cross_validated_plcc", "cross_validated_rmse", "published_srocc", "published_plcc"]
    keys += ["published_source", "auc_different_similar", "auc_better_worse"]
    keys += ["2afc", "2afc_low", "2afc_high"] * any(result.is_of_choices for result in results)
    keys += ["database"] * (len(results) > 1)
    rows: list[list[object]] = [["metric", "distortion", *keys]]
    for result in results:
        for name, figures in result.statistics.items():
            whole = dict(figures)
            for key, (low, high) in figures["intervals"].items():
                whole |= {f"{key}_low": low, f"{key}_high": high}
            more = {
                "cross_validated": figures.get("cross_validated"),
                "published": result.published.get(name),
            }
            whole |= {
                f"{kind}_{key}": value for kind, own in more.items() for key, value in (own or {}).items()
            }
            for kind, cells in [("all", whole), *figures["by_distortion"].items()]:
                rows.append([name, kind, *map((cells | {"database": result.title}).get, keys)])
    return csv_text(rows)
