"""What kernels in Numba are written with. It is imported only to build a kernel that the cache lacks."""

import numba

from torchvqa.backends.cpu.versions import require_tested

require_tested("numba", numba.__version__)
