"""An evaluation as rows of text, for any format."""

from typing import Any

from torchvqa.evaluation.significance import SIGNIFICANCE
from torchvqa.evaluation.statistics import AUCS, HEADINGS, Evaluation
from torchvqa.tables.sheets import Sheet

_FIGURES = ("srocc", "krocc", "plcc", "rmse", "outlier_ratio")


def sheets(result: Evaluation) -> list[Sheet]:
    """The overall figures, those of each distortion, Krasula's, and the matrices of significance."""
    keys = ["2afc"] if result.is_of_choices else _FIGURES
    made = [_of_choices(result) if result.is_of_choices else _overall(result)]
    kinds = [
        [name, kind, str(figures["n"]), *[_number(figures[key]) for key in keys]]
        for name, of_metric in result.statistics.items()
        for kind, figures in of_metric["by_distortion"].items()
    ]
    if kinds:
        caption = "By distortion" + ", under the overall mapping" * (not result.is_of_choices)
        made.append(Sheet(caption, ["metric", "distortion", "n", *map(HEADINGS.__getitem__, keys)], kinds, 2))
    if len(result.statistics) > 1 and result.is_of_choices:
        made.append(_matrix(result, "Paired t-test", result.significance, "2afc"))
    elif len(result.statistics) > 1:
        made.append(_matrix(result, "F-test on residuals", result.significance, "rmse"))
        made.append(_matrix(result, "Williams' test on SROCC", result.srocc_significance, "srocc"))
    if any(figures.get(AUCS[1]) is not None for figures in result.statistics.values()):
        rows = [
            [name, *[_number(figures[key]) for key in AUCS]] for name, figures in result.statistics.items()
        ]
        made.append(
            Sheet(
                "Krasula's AUCs, over all pairs of items", ["metric", *map(HEADINGS.__getitem__, AUCS)], rows
            )
        )
    return made


def _of_choices(result: Evaluation) -> Sheet:
    rows = [
        [name, str(figures["n"]), _number(figures["2afc"]), _interval(figures, "2afc")]
        for name, figures in result.statistics.items()
    ]
    return Sheet(f"Agreement with choices on {result.title}", ["metric", "n", "2AFC", "95% interval"], rows)


def _overall(result: Evaluation) -> Sheet:
    header = [
        "metric",
        "n",
        *map(HEADINGS.__getitem__, _FIGURES),
        "SROCC, 95% interval",
        "PLCC, cross-validated",
    ]
    rows = []
    for name, figures in result.statistics.items():
        interval = _interval(figures, "srocc")
        held_out = _number((figures["cross_validated"] or {}).get("plcc"))
        rows.append(
            [name, str(figures["n"]), *[_number(figures[key]) for key in _FIGURES], interval, held_out]
        )
        if result.published:
            theirs = result.published.get(name)
            rows[-1].append("{srocc:.4f} / {plcc:.4f} ({source})".format(**theirs) if theirs else "-")
    database = f" on {result.title}" if result.title else ""
    fit = "with no" if figures["mapping"] == "none" else f"after a {figures['mapping']}"
    caption = f"Agreement with {result.opinion}{database}, {fit} mapping"
    return Sheet(caption, header + ["published SROCC / PLCC"] * bool(result.published), rows)


def _matrix(result: Evaluation, test: str, chances: dict[str, dict[str, float | None]], key: str) -> Sheet:
    def merit(name: str) -> float:
        value = result.statistics[name][key] or 0
        return -value if key == "rmse" else value if name in result.directions else abs(value)

    def verdict(name: str, other: str) -> str:
        if (p := chances[name][other]) is None or name == other:
            return "-"
        return f"{p:.4f}" + (
            "" if p >= SIGNIFICANCE else " better" if merit(name) > merit(other) else " worse"
        )

    caption = f"{test}: p, and whether the row is better or worse at p < {SIGNIFICANCE}"
    return Sheet(
        caption,
        ["metric", *chances],
        [[name, *[verdict(name, other) for other in chances]] for name in chances],
    )


def _interval(figures: dict[str, Any], key: str) -> str:
    return " to ".join(f"{end:.3f}" for end in figures["intervals"].get(key, [])) or "-"


def _number(value: Any) -> str:
    return "-" if value is None else f"{value:.4f}"
