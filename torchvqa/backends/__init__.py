"""The machinery that builds, chooses, checks and launches kernels. It names no operation."""
