import hashlib
import http.server
import io
import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
import torch

import torchvqa
from torchvqa.assets import download, weights
from torchvqa.ops import memo


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.server.replies.pop(0) if self.server.replies else self.server.body
        self.send_response(200)
        self.send_header("Content-Length", str(len(self.server.body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves the first layer of a VGG-16 in place of torchvision's site."""
    file = io.BytesIO()
    torch.save({"features.0.weight": torch.randn(64, 3, 3, 3), "features.0.bias": torch.zeros(64)}, file)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.body, running.replies = file.getvalue(), []
        url, digest = (
            f"http://127.0.0.1:{running.server_port}/w.pth",
            hashlib.sha256(running.body).hexdigest(),
        )
        running.entries = {"vgg16": replace(weights.manifest()["vgg16"], url=url, sha256=digest)}
        monkeypatch.setattr(weights, "manifest", lambda: running.entries)
        monkeypatch.setattr(download, "PAUSE_SECONDS", 0)
        memo._kept.clear()
        monkeypatch.setenv("TORCHVQA_CACHE", str(tmp_path / "cache"))
        monkeypatch.delenv("TORCHVQA_WEIGHTS", raising=False)
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


def test_a_download_is_retried_then_cached_and_scores(server):
    server.replies = [server.body[:100]]
    stills = torch.rand(2, 1, 3, 32, 32)
    assert 0.5 < torchvqa.CNNIQM(backbone="vgg16", layers=["features.1"])(*stills) < 1
    server.body = b"not asked again"
    assert list(weights.download_folder().iterdir()) == [weights.find_weights("vgg16")]
    with pytest.raises(torchvqa.WeightsError, match=r"has no features\.2\.weight"):
        torchvqa.CNNIQM(backbone="vgg16")(*stills)


def test_parallel_downloads_leave_one_sound_file(server):
    with ThreadPoolExecutor(4) as pool:
        (path,) = set(pool.map(weights.find_weights, ["vgg16"] * 4))
    assert [file.read_bytes() for file in path.parent.iterdir()] == [server.body]


@pytest.mark.parametrize("fault", ["wrong SHA-256", "cut short", "refused", "cannot write"])
def test_a_failed_download_is_explained_and_leaves_nothing(server, fault, tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        if fault == "refused":
            server.entries["vgg16"] = replace(
                server.entries["vgg16"], url=f"http://127.0.0.1:{deaf.getsockname()[1]}/w"
            )
        elif fault == "cannot write":
            (tmp_path / "cache").touch()  # permissions would not stop root
        else:
            server.replies = [server.body[:100] if fault == "cut short" else server.body[::-1]] * 3
        with pytest.raises(torchvqa.WeightsError, match=fault) as raised:
            weights.find_weights("vgg16")
    assert all(part in str(raised.value) for part in ("vgg16-", "http://127.0.0.1", str(tmp_path)))
    assert not list(tmp_path.glob("cache/weights/*"))


def test_the_command_prepares_a_folder(server, cli, tmp_path, monkeypatch):
    assert "not downloaded" in cli("weights", "list")[1]
    assert cli("weights", "download", "--to", tmp_path / "offline")[0] == 0
    monkeypatch.setenv("TORCHVQA_WEIGHTS", str(tmp_path / "offline"))
    assert "offline" in cli("weights", "list")[1]


def test_a_pickled_object_is_refused(tmp_path):
    torch.save({"layer": torch.nn.ReLU()}, tmp_path / "module.pth")
    with pytest.raises(torchvqa.WeightsError, match="plain tensors"):
        weights.read_tensors(tmp_path / "module.pth")


@pytest.mark.network
@pytest.mark.skipif(not os.environ.get("CI"), reason="downloads 47 MB; runs where CI is set")
@pytest.mark.filterwarnings("default")
def test_resnet18_comes_from_hugging_face():
    still, metric = torch.rand(1, 3, 64, 64), torchvqa.CNNIQM(backbone="resnet18")
    result = metric.train().analyze(still.flip(-1), still)
    assert len(result.details) == 17
    assert result.score < metric(0.98 * still, still) < 1
