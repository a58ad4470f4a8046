"""Blocks, their vectors, and the paths that they follow."""
