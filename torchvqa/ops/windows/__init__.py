"""Sliding windows: filters, wavelets and the edges of planes."""
