"""The kernels' source, in Numba. It is imported only to build a kernel that the cache lacks.

A kernel's first argument is the number of a task: a piece of the work that no other task touches.
"""
