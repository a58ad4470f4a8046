import pytest

from torchvqa.backends.cpu import launch


@pytest.fixture
def launched(monkeypatch):
    """The names of the kernels that ran."""
    names, find = [], launch.native_function
    monkeypatch.setattr(launch, "native_function", lambda key: names.append(_short(key[0])) or find(key))
    return names


def _short(name):
    return name.removeprefix("torchvqa.ops.").replace(".loops.", ".")
