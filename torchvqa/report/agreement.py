"""The page of a benchmark."""

import numpy as np

from torchvqa.evaluation.statistics import Evaluation
from torchvqa.report import page
from torchvqa.report.charts import Series, chart
from torchvqa.report.sheets import sheets


def agreement_page(result: Evaluation) -> str:
    """The table, a scatter plot with the fitted curve for each metric, and the significance matrix."""
    overall, *others = (page.sheet(sheet) for sheet in sheets(result))
    kinds = np.asarray(result.distortions or [""] * len(result.opinions))
    names, plots = list(dict.fromkeys(kinds.tolist())), []
    for metric, mapping in result.mappings.items():
        x, grid = result.scores[metric], np.linspace(mapping.span[0], mapping.span[1], 150)
        dots = [
            Series(x[kinds == kind], result.opinions[kinds == kind], page.colour(at), True)
            for at, kind in enumerate(names)
        ]
        fitted = Series(grid, np.asarray(mapping.predict(grid)), "currentColor")
        plots.append(chart(f"{result.opinion} against {metric}", metric, [*dots, fitted]))
    settings = [
        f"{name}: {', '.join(f'{key}={value}' for key, value in mapping.settings.items())}"
        for name, mapping in result.mappings.items()
        if mapping.settings
    ]
    parts = [
        overall,
        f'<h2>Scores and fitted curves</h2>{page.key(names)}<div class="grid">{"".join(plots)}</div>'
        * bool(plots),
        *reversed(others),
        page.bullets("Notes", result.notes, result.errors),
        page.bullets("Settings", settings),
    ]
    return page.page(
        "Agreement with opinion scores", f"{result.title or 'A table'}, {len(result.opinions)} items", parts
    )
