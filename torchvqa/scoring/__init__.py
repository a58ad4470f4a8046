"""Streaming files through metrics."""
