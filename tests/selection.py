"""Chooses the slow tests that run: none by default, all with `--slow`, or a share with `--slow-for`.

A share takes first the tests of the folders that the last commits touched, and then the others. Both come in
an order that the commit decides, so successive commits run different ones.
"""

import hashlib
import signal
import subprocess
import time
from pathlib import PurePosixPath

import pytest

_COMMITS, _SHARE_FOR_TOUCHED = 10, 2 / 3
# An operation's kernels are also run from `tests/backends`, and stages and weights through the metrics.
_ALSO = {"ops": ["backends"], "stages": ["metrics"], "core": ["metrics"], "assets": ["metrics"]}
_OF_BUILDS = ("on kernels", "test_bounds.py", "test_cache.py", "test_autograd_gives")
_DEADLINE, _GRACE = pytest.StashKey[float](), 45  # seconds that a test may run past its deadline


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the slow tests")
    parser.addoption(
        "--slow-for", type=float, metavar="SECONDS", help="start slow tests alone, for that long"
    )
    parser.addoption(
        "--builds-for",
        type=float,
        metavar="SECONDS",
        help="run the tests that mostly build kernels last, and skip those that are left after that long",
    )


def wants_slow(config):
    return config.getoption("--slow") or config.getoption("--slow-for") is not None


def git(*arguments):
    """Its output, or nothing outside a repository."""
    try:
        return subprocess.run(["git", *arguments], capture_output=True, text=True, check=False).stdout
    except OSError:
        return ""


def folders_of(paths):
    """The folders of `tests` that answer for these files."""
    parts = [PurePosixPath(path).parts for path in paths]
    folders = {part[1] for part in parts if len(part) > 2 and part[0] in ("torchvqa", "tests")}
    return folders.union(*[_ALSO.get(folder, ()) for folder in folders])


def in_turn(names, touched, commit):
    """(whether its folder was touched, the test's name), in the order in which they are to run."""
    shuffled = sorted(names, key=lambda name: hashlib.sha256((commit + name).encode()).digest())
    return sorted([(name.split("/")[1] in touched, name) for name in shuffled], key=lambda turn: not turn[0])


def _is_shared_out(item):
    return item.get_closest_marker("slow") and not item.get_closest_marker("network")


def _mostly_builds(item):
    return bool(item.get_closest_marker("ptx")) or any(part in item.nodeid for part in _OF_BUILDS)


def pytest_collection_modifyitems(config, items):
    seconds, chosen = config.getoption("--slow-for"), items[:]
    if seconds is not None:
        slow = {item.nodeid: item for item in items if _is_shared_out(item)}
        touched = folders_of(git("log", f"-{_COMMITS}", "--name-only", "--format=").splitlines())
        chosen, began = [], time.monotonic()
        for is_touched, name in in_turn(slow, touched, git("rev-parse", "HEAD")):
            slow[name].stash[_DEADLINE] = began + seconds * (_SHARE_FOR_TOUCHED if is_touched else 1)
            chosen.append(slow[name])
    elif not config.getoption("--slow"):
        chosen = [item for item in items if not item.get_closest_marker("slow")]
    if (limit := config.getoption("--builds-for")) is not None:
        # Those of the GPU's kernels are the last to be left out.
        chosen.sort(key=lambda item: _mostly_builds(item) * (1 if item.get_closest_marker("ptx") else 2))
        for item in filter(_mostly_builds, chosen):
            item.stash[_DEADLINE] = time.monotonic() + limit
    kept = set(chosen)
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = chosen


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if time.monotonic() > item.stash.get(_DEADLINE, float("inf")):
        pytest.skip("left out for lack of time")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    if _DEADLINE not in item.stash:
        return (yield)
    signal.signal(signal.SIGALRM, lambda *_: pytest.skip("stopped for lack of time"))
    signal.alarm(max(int(item.stash[_DEADLINE] + _GRACE - time.monotonic()), 1))
    try:
        return (yield)
    finally:
        signal.alarm(0)


def slow(*values, **settings):
    """A case of `parametrize` that the quick run leaves out."""
    return pytest.param(*values, marks=pytest.mark.slow, **settings)


def one_in(step, cases, shift=0):
    """All the cases, of which the quick run takes every `step`th."""
    return [case if (at + shift) % step == 0 else slow(case) for at, case in enumerate(cases)]
