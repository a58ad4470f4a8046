"""The types that every metric is built on."""
