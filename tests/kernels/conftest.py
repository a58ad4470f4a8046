import pytest

from torchvqa.kernels.cpu import launch


@pytest.fixture
def launched(monkeypatch):
    """The names of the kernels that ran."""
    names, find = [], launch.native_function
    monkeypatch.setattr(
        launch, "native_function", lambda name, *rest: names.append(name) or find(name, *rest)
    )
    return names
