"""What kernels in Triton are written with, and launched by."""
