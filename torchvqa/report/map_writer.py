"""Writes the metrics' maps while files are scored."""

import re
import shutil
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchvqa.core.errors import OptionError
from torchvqa.core.metric import Metric
from torchvqa.media.replacing import draft_of, put_in_place
from torchvqa.scoring.report import Report

_LEAST_WIDTH = 256  # maps of blocks are enlarged to about this


class _MapVideo:
    """It is written as a draft, and takes its place when it is finished."""

    def __init__(self, path: Path, fps: float | None) -> None:
        self.path = path.with_name(f"{path.name}.mp4")
        self._draft, self._rate = draft_of(self.path), Fraction(fps or 25).limit_denominator(1001)
        self._stream: Any = None

    def write(self, rgb: NDArray[Any]) -> None:
        if self._stream is None:
            container = av.open(f"file:{self._draft}", "w", "mp4")
            self._stream = container.add_stream("libx264", self._rate, {"crf": "18", "preset": "veryfast"})
            self._stream.height, self._stream.width = (side + side % 2 for side in rgb.shape[:2])
        self._stream.container.mux(self._stream.encode(av.VideoFrame.from_ndarray(rgb, "rgb24")))

    def finish(self, numbers: Sequence[int]) -> None:
        with self._stream.container as container:
            container.mux(self._stream.encode(None))
        put_in_place(self._draft, self.path)

    def discard(self) -> None:
        with suppress(OSError, av.FFmpegError, AttributeError):
            self._stream.container.close()
        self._draft.unlink(missing_ok=True)


class _MapStills:
    """Likewise. Each still is named by its frame's number."""

    def __init__(self, path: Path, fps: float | None) -> None:
        self.path, self._draft, self._count = path, draft_of(path), 0

    def write(self, rgb: NDArray[Any]) -> None:
        from PIL import Image

        self._draft.mkdir(exist_ok=True)
        Image.fromarray(rgb).save(self._draft / str(self._count), "PNG", compress_level=1)
        self._count += 1

    def finish(self, numbers: Sequence[int]) -> None:
        self.path.mkdir(exist_ok=True)
        for old in self.path.glob("[0-9]" * 6 + ".png"):
            old.unlink()
        for at, number in enumerate(numbers if len(numbers) == self._count else range(self._count)):
            (self._draft / str(at)).replace(self.path / f"{number:06}.png")

    def discard(self) -> None:
        shutil.rmtree(self._draft, ignore_errors=True)


class MapWriter:
    """A `MapSink` that writes `FILE.METRIC.MAP.mp4`, or a folder of PNGs of that name.

    Attributes:
        problems: why it stopped writing. The scoring goes on.
    """

    def __init__(self, folder: Path, names: Sequence[str], metrics: Mapping[str, Metric], kind: str) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise OptionError(f"{folder}: {error.strerror}; give --maps another folder") from None
        stems = [_safe(Path(name).name) for name in names]
        counts = Counter(stem.casefold() for stem in stems)
        self._stems: dict[str, str] = {}
        for at, (name, stem) in enumerate(zip(names, stems, strict=True)):
            while counts[stem.casefold()] > (stem == stems[at]):
                stem = f"{at + 1}-{stem}"
            self._stems[name] = stem
        self._folder, self._metrics, self._kind = (
            folder,
            metrics,
            _MapVideo if kind == "video" else _MapStills,
        )
        self._open: defaultdict[str, dict[Path, _MapVideo | _MapStills]] = defaultdict(dict)
        self._has_measured = self._has_maps = False
        self.problems: list[str] = []

    def __call__(self, name: str, fps: float | None, label: str, maps: dict[str, Tensor]) -> None:
        self._has_measured = True
        for scale in self._metrics[label].scales_of(maps) if not self.problems else ():
            path = self._folder / _safe(f"{self._stems[name]}.{label}.{scale.name}")
            rgb = (scale.colours(maps[scale.name][0]) * 255).round().to(torch.uint8)
            factor, self._has_maps = -(-_LEAST_WIDTH // rgb.shape[-1]), True
            try:
                for frame in rgb.permute(0, 2, 3, 1).cpu().numpy():
                    if path not in self._open[name]:
                        self._open[name][path] = self._kind(path, fps)
                    self._open[name][path].write(frame.repeat(factor, 0).repeat(factor, 1))
            except (OSError, av.FFmpegError) as error:
                self.problems.append(f"{path}: {error.strerror}; no more maps were written")
                if failed := self._open[name].pop(path, None):
                    failed.discard()
                return

    def finish(self, name: str, report: Report | None) -> None:
        """Close that file's maps. With no `report` they are cut short, and replace no earlier ones."""
        numbers = report.frame_numbers if report else ()
        if report and len(set(numbers)) < len(numbers):  # a frame that stays on screen is scored again
            numbers = report.reference_frame_numbers or ()
        for written in self._open.pop(name, {}).values():
            try:
                if (report and not self.problems) or not written.path.exists():
                    written.finish(numbers)
            except (OSError, av.FFmpegError) as error:
                self.problems.append(f"{written.path}: {error.strerror}")
            finally:
                written.discard()

    def close(self) -> None:
        """Finish what is left."""
        for name in list(self._open):
            self.finish(name, None)
        if self._has_measured and not self._has_maps:
            self.problems.append(f"{self._folder}: these metrics have no maps; add ssim or wqa")


def _safe(name: str) -> str:
    return re.sub(r'[\\/:*?"<>|]', "_", name)
