"""Slow float64 NumPy versions of the methods, written from the equations. They import nothing of torchvqa."""
