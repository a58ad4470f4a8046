"""What kernels in Numba are written with. It is imported only to build a kernel that the cache lacks."""
