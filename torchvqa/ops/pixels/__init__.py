"""Samples, colours and sizes."""
