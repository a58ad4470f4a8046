"""How two pictures differ: the measures behind the metrics."""
