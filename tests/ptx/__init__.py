"""Runs the PTX that Triton compiles, on CPU tensors. Each thread of a launch is a lane of a NumPy array.

`driver.executing` is the way in. Time, streams, the step from PTX to machine code, a GPU's last digits, and a
write that overtakes another thread's read are beyond it.
"""
