"""An evaluation as rows of text, for any format."""

from typing import Any, NamedTuple

from torchvqa.evaluation.statistics import Evaluation

SIGNIFICANCE = 0.05
_HEADINGS = {"srocc": "SROCC", "krocc": "KROCC", "plcc": "PLCC", "rmse": "RMSE", "outlier_ratio": "outliers"}


class Sheet(NamedTuple):
    """A table with its caption. The first `text_columns` hold text."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1


def sheets(result: Evaluation) -> list[Sheet]:
    """The overall figures, those of each distortion, and the significance matrix."""
    made = [_overall(result)]
    kinds = [
        [name, kind, str(figures["n"]), *[_number(figures[key]) for key in _HEADINGS]]
        for name, of_metric in result.statistics.items()
        for kind, figures in of_metric["by_distortion"].items()
    ]
    if kinds:
        header = ["metric", "distortion", "n", *_HEADINGS.values()]
        made.append(Sheet("By distortion, under the overall mapping", header, kinds, 2))
    if len(result.statistics) > 1:
        rows = [
            [name, *[_verdict(result, name, other) for other in row]]
            for name, row in result.significance.items()
        ]
        caption = f"F-test on residuals: p, and whether the row is better or worse at p < {SIGNIFICANCE}"
        made.append(Sheet(caption, ["metric", *result.significance], rows))
    return made


def _overall(result: Evaluation) -> Sheet:
    header = ["metric", "n", *_HEADINGS.values(), "SROCC, 95% interval", "PLCC, cross-validated"]
    rows = []
    for name, figures in result.statistics.items():
        interval = " to ".join(f"{end:.3f}" for end in figures["intervals"].get("srocc", [])) or "-"
        held_out = _number((figures["cross_validated"] or {}).get("plcc"))
        rows.append(
            [name, str(figures["n"]), *[_number(figures[key]) for key in _HEADINGS], interval, held_out]
        )
        if result.published:
            theirs = result.published.get(name)
            rows[-1].append("{srocc:.4f} / {plcc:.4f} ({source})".format(**theirs) if theirs else "-")
    database = f" on {result.title}" if result.title else ""
    fit = "with no" if figures["mapping"] == "none" else f"after a {figures['mapping']}"
    caption = f"Agreement with {result.opinion}{database}, {fit} mapping"
    return Sheet(caption, header + ["published SROCC / PLCC"] * bool(result.published), rows)


def _verdict(result: Evaluation, name: str, other: str) -> str:
    p = result.significance[name][other]
    if p is None or name == other:
        return "-"
    better = result.statistics[name]["rmse"] < result.statistics[other]["rmse"]
    return f"{p:.4f}" + ("" if p >= SIGNIFICANCE else " better" if better else " worse")


def _number(value: Any) -> str:
    return "-" if value is None else f"{value:.4f}"
