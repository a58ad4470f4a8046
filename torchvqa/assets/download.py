"""Downloads a file so that it appears whole and checked, or not at all."""

import hashlib
import re
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from torchvqa.core.errors import WeightsError

ATTEMPTS, PAUSE_SECONDS, TIMEOUT_SECONDS = 3, 1.0, 30
_HUGGING_FACE = re.compile(r"https://huggingface\.co/(.+)/resolve/(\w+)/(.+)")


@dataclass(frozen=True)
class Entry:
    """A line of the manifest. `sha256` may be the first digits alone.

    `packaged` is the authors' own package, the file's folder in it, and its hash there.
    """

    name: str
    file: str
    url: str
    sha256: str
    licence: str
    packaged: Sequence[str] = ()


def matches(path: Path, entry: Entry) -> bool:
    """Whether the file has the entry's hash."""
    try:
        with path.open("rb") as file:
            return (
                hashlib.file_digest(file, "sha256")
                .hexdigest()
                .startswith((entry.sha256, *entry.packaged[2:]))
            )
    except OSError as error:
        raise WeightsError(f"{path}: {error.strerror}") from None


def download(entry: Entry, folder: Path) -> Path:
    """Fetch the entry into `folder`. Processes may do so at once: each has a draft of its own."""
    advice = (
        f"get {entry.url} by other means, "
        f"and put it under that name in {folder} or in the folder TORCHVQA_WEIGHTS names"
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        drafts = tempfile.TemporaryDirectory(prefix=".draft-", dir=folder)
    except OSError as error:
        raise WeightsError(f"{entry.file}: cannot write to {folder} ({error.strerror}); {advice}") from None
    with drafts as scratch:
        for attempt in range(ATTEMPTS):
            time.sleep(attempt * PAUSE_SECONDS)
            try:
                draft = _fetch(entry, Path(scratch))
                if matches(draft, entry):
                    return draft.replace(folder / entry.file)
                draft.unlink()
                cause = "it has the wrong SHA-256"
            except Exception as error:  # HTTP libraries share no base class
                cause = next(iter(str(getattr(error, "reason", error)).splitlines()), type(error).__name__)
    raise WeightsError(f"{entry.file}: the download failed ({cause}); {advice}")


def _fetch(entry: Entry, scratch: Path) -> Path:
    if hub := _HUGGING_FACE.fullmatch(entry.url):
        from huggingface_hub import hf_hub_download

        return Path(hf_hub_download(hub[1], hub[3], revision=hub[2], cache_dir=scratch)).resolve()

    from urllib.request import urlopen

    from rich.console import Console
    from rich.progress import Progress

    draft = scratch / entry.file
    bar = Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=False, disable=not sys.stderr.isatty()
    )
    with urlopen(entry.url, timeout=TIMEOUT_SECONDS) as response, draft.open("wb") as file, bar:
        promised = int(response.headers.get("Content-Length") or 0)
        task = bar.add_task(f"Downloading {entry.file}", total=promised or None)
        while block := response.read(1 << 20):
            bar.advance(task, file.write(block))
        if file.tell() < promised:
            raise OSError(f"it was cut short at {file.tell()} of {promised} bytes")
    return draft
