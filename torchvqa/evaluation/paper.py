"""One table of metrics over several databases."""

from collections.abc import Iterable, Sequence

from torchvqa.core import options
from torchvqa.core.errors import InputError, OptionError
from torchvqa.evaluation.significance import SIGNIFICANCE
from torchvqa.evaluation.statistics import HEADINGS, Evaluation
from torchvqa.tables.sheets import DAGGER, Bold, Sheet, latex, markdown

USUAL = ("srocc", "plcc")
_TESTS = {"srocc": "Williams' test", "plcc": "the F-test", "rmse": "the F-test", "2afc": "a paired t-test"}
_LOWER_IS_BETTER = ("rmse", "outlier_ratio")


def paper_table(
    results: Evaluation | Iterable[Evaluation], format: str = "latex", measures: Sequence[str] = USUAL
) -> str:
    """A row for each metric, and columns for each database, which is headed by its result's `title`.

    A column's best is bold, and a dagger marks a figure that is significantly worse. LaTeX needs no package.

    Args:
        format: 'latex' or 'markdown'.
        measures: of srocc, krocc, plcc, rmse, outlier_ratio, auc_different_similar and auc_better_worse.
            A database of choices has its 2AFC score instead.
    """
    write = {"latex": latex, "markdown": markdown}[options.one_of("format", format, ("latex", "markdown"))]
    return write(paper_sheet([results] if isinstance(results, Evaluation) else list(results), measures))


def paper_sheet(results: Sequence[Evaluation], measures: Sequence[str] = USUAL) -> Sheet:
    """`paper_table`, for any format."""
    if not results or not all(isinstance(result, Evaluation) for result in results):
        raise InputError("a table needs one or more results of benchmark or evaluate")
    measures = [measures] if isinstance(measures, str) else measures
    if not (wanted := [options.one_of("measure", key, HEADINGS) for key in measures]):
        raise OptionError("name at least one measure")
    names = list(dict.fromkeys(name for result in results for name in result.statistics))
    columns = [
        (result.title or f"database {at + 1}", result, key)
        for at, result in enumerate(results)
        for key in (["2afc"] if result.is_of_choices else wanted)
    ]
    cells = [_column(result, key) for _, result, key in columns]
    rows = [[name, *[column.get(name, "-") for column in cells]] for name in names]
    caption = "Agreement with people. The best is in bold."
    if tests := [
        f"{_TESTS[key]} for {HEADINGS[key]}" for key in _TESTS if key in [each[2] for each in columns]
    ]:
        caption += f" {DAGGER} marks what is worse at p < {SIGNIFICANCE}, by {' and '.join(tests)}."
    if any(name not in result.directions for result in results for name in result.statistics):
        caption += " Rank correlations are given without their sign."
    header = ["metric", *[HEADINGS[key] for _, _, key in columns]]
    return Sheet(caption, header, rows, groups=["", *[title for title, _, _ in columns]])


def _column(result: Evaluation, key: str) -> dict[str, str]:
    values = {
        name: abs(value) if key in ("srocc", "krocc") and name not in result.directions else value
        for name, figures in result.statistics.items()
        if (value := figures.get(key)) is not None
    }
    if not values:
        return {}
    best = (min if key in _LOWER_IS_BETTER else max)(values, key=values.__getitem__)
    tests = result.srocc_significance if key == "srocc" else result.significance if key in _TESTS else {}
    cells: dict[str, str] = {}
    for name, value in values.items():
        p, text = tests.get(best, {}).get(name), f"{value:.3f}"
        is_worse = p is not None and p < SIGNIFICANCE
        cells[name] = text + DAGGER if is_worse else Bold(text) if text == f"{values[best]:.3f}" else text
    return cells
