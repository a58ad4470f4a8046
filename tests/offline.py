"""Fails a test that reaches for the network, unless it is marked `network`."""

import _thread
import contextlib
import ipaddress
import socket
import sys
import threading

import pytest

_reached = []
_guard = threading.Event()


def _is_local(host):
    with contextlib.suppress(ValueError):
        address = ipaddress.ip_address(host)
        return address.is_loopback or address.is_unspecified
    return host in (None, "", "localhost", socket.gethostname())


def _audit(event, arguments):
    """The attempt is refused before any packet leaves, and noted in case the caller swallows the error."""
    if event in ("socket.getaddrinfo", "socket.connect") and _guard.is_set():
        target = arguments[:1] if event == "socket.getaddrinfo" else arguments[1]
        if isinstance(target, tuple) and not _is_local(target[0]):
            _reached.append(target[0])
            raise OSError(f"tests may not reach {target[0]}")


sys.addaudithook(_audit)


@pytest.fixture(scope="session")
def _dead_end():
    """A proxy that notes each request and hangs up. It catches the downloads of child processes too."""
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            with contextlib.suppress(OSError):
                while True:
                    with server.accept()[0] as connection:
                        _reached.append(connection.recv(200).decode("latin-1").partition("\r")[0])

        _thread.start_new_thread(serve, ())  # workers would not fork beside a `threading.Thread`
        yield f"http://127.0.0.1:{server.getsockname()[1]}"


@pytest.fixture(autouse=True)
def reached(request, monkeypatch, _dead_end):
    """What the test has tried to reach."""
    if not request.node.get_closest_marker("network"):
        for name, value in (
            ("http_proxy", _dead_end),
            ("https_proxy", _dead_end),
            ("no_proxy", "127.0.0.1,localhost"),
        ):
            monkeypatch.setenv(name, value)
            monkeypatch.setenv(name.upper(), value)
        _guard.set()
    yield _reached
    _guard.clear()
    attempts, _reached[:] = _reached[:], []
    assert not attempts, "it reached for the network"
