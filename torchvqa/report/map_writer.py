"""Writes the metrics' maps while files are scored."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchvqa.core.errors import OptionError
from torchvqa.core.metric import Metric

_LEAST_WIDTH = 256  # maps of blocks are enlarged to about this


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
        stems = [Path(name).name for name in names]
        self._stems = {
            name: stem if stems.count(stem) == 1 else f"{at + 1}-{stem}"
            for at, (name, stem) in enumerate(zip(names, stems, strict=True))
        }
        self._folder, self._metrics, self._as_video = folder, metrics, kind == "video"
        self._videos: dict[Path, Any] = {}
        self._counts: Counter[Path] = Counter()
        self._measured = False
        self.problems: list[str] = []

    def __call__(self, name: str, fps: float | None, label: str, maps: dict[str, Tensor]) -> None:
        self._measured = True
        for scale in self._metrics[label].scales_of(maps) if not self.problems else ():
            path = self._folder / re.sub(r'[\\/:*?"<>|]', "_", f"{self._stems[name]}.{label}.{scale.name}")
            rgb = (scale.colours(maps[scale.name][0]) * 255).round().to(torch.uint8)
            factor = -(-_LEAST_WIDTH // rgb.shape[-1])
            try:
                for frame in rgb.permute(0, 2, 3, 1).cpu().numpy():
                    self._write(path, frame.repeat(factor, 0).repeat(factor, 1), fps)
            except (OSError, av.FFmpegError) as error:
                self.problems.append(f"{path}: {error.strerror}; no more maps were written")
                return

    def close(self) -> None:
        """Finish the videos."""
        for path, stream in self._videos.items():
            try:
                with stream.container as container:
                    container.mux(stream.encode(None))
            except (OSError, av.FFmpegError) as error:
                self.problems.append(f"{path}: {error.strerror}")
        if self._measured and not self._counts and not self.problems:
            self.problems.append(f"{self._folder}: these metrics have no maps; add ssim or wqa")

    def _write(self, path: Path, rgb: NDArray[Any], fps: float | None) -> None:
        if not self._as_video:
            from PIL import Image

            path.mkdir(exist_ok=True)
            Image.fromarray(rgb).save(path / f"{self._counts[path]:06}.png", compress_level=1)
        else:
            if path not in self._videos:
                container = av.open(f"file:{path.absolute()}.mp4", "w")
                rate = Fraction(fps or 25).limit_denominator(1001)
                stream = self._videos[path] = container.add_stream(
                    "libx264", rate, {"crf": "18", "preset": "veryfast"}
                )
                stream.height, stream.width = (side + side % 2 for side in rgb.shape[:2])
            stream = self._videos[path]
            stream.container.mux(stream.encode(av.VideoFrame.from_ndarray(rgb, "rgb24")))
        self._counts[path] += 1
