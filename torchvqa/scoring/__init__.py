"""One pass over files: open, pair, convert, measure, pool, report. Start at `pipeline`."""
