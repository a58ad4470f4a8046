"""The files that metrics' options name, such as a model of the user's own."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path

from torchvqa.core.errors import WeightsError
from torchvqa.core.metric import Metric

_OPTIONS = ("model", "weights")


def model_files(metrics: Mapping[str, Metric]) -> list[str]:
    """Not those that are found in a folder of weights, which are the published ones."""
    values = [metric.settings.get(option) for metric in metrics.values() for option in _OPTIONS]
    names = [os.path.expanduser(value) for value in values if isinstance(value, str)]  # noqa: PTH111
    return list(filter(os.path.isfile, names))


def models_digest(metrics: Mapping[str, Metric]) -> str:
    """Of their contents; empty if there are none."""
    digests = []
    for name in model_files(metrics):
        try:
            with Path(name).open("rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest()[:16])
        except OSError as error:
            raise WeightsError(f"{name}: {error.strerror}") from None
    return "-".join(digests)
