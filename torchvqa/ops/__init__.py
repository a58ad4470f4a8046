"""Pure tensor kernels. They trust their arguments: stages and metrics check them."""
