"""`torchvqa metrics`."""

from torchvqa.cli.terminal import table


def metrics() -> None:
    """List the metrics, with their options and defaults."""
    from torchvqa.metrics.registry import create, defaults_of, list_metrics
    from torchvqa.metrics.specs import write_value

    rows = []
    for name in list_metrics():
        metric = create(name)
        low, high = metric.score_range
        rows.append(
            [
                name,
                "higher" if metric.higher_is_better else "lower",
                f"{low:g} to {high:g}",
                "yes" if metric.needs_reference else "no",
                f"{metric.min_size}x{metric.min_size}",
                " ".join(f"{option}={write_value(value)}" for option, value in defaults_of(name).items()),
            ]
        )
    header = ["metric", "better", "range", "reference", "smallest", "options"]
    print(table(header, rows, text_columns=len(header)), end="")
