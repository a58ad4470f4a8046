"""What each operation means, in plain torch. They trust their arguments: stages and metrics check them.

A subject that has kernels is a folder, with `definition.py`, `cpu.py` and its `loops.py`, and `cuda.py`.
"""
