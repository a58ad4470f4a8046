import pytest

from tests.field.inputs import clip, listed


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_pair(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    listed([clip("encode.y4m", noise=4), clip("source.y4m")])
