"""One file a metric, and the registry."""
