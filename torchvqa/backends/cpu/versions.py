"""The releases whose internals we have tested. Another could build wrong code, so torch runs instead."""

import re

TESTED = {"numba": ((0, 62), (0, 68)), "llvmlite": ((0, 45), (0, 50))}  # as pyproject.toml requires


def require_tested(package: str, version: str) -> None:
    """Raises `ImportError`."""
    first, last = TESTED[package]
    if not first <= tuple(map(int, re.findall(r"\d+", version)[:2])) <= last:
        advice = "install a release from {}.{} to {}.{}".format(*first, *last)
        raise ImportError(f"{package} {version} has not been tested with torchvqa ({advice})")
