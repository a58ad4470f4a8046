"""A probe: the samples encoded at one setting, and scored as if they were the whole source."""

import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import av

from torchvqa.core.clip import DEFAULT_FPS
from torchvqa.core.digests import digest
from torchvqa.core.errors import InputError, MediaError, OptionError, OutputError
from torchvqa.core.notes import Note, about, for_json, from_json, remark
from torchvqa.encoding import reel
from torchvqa.encoding.encoders import Encoder
from torchvqa.encoding.samples import Sample, bytes_of_whole, choose_samples, is_whole, pooled_frames
from torchvqa.encoding.store import Store
from torchvqa.media.bit_rate import read_frame_sizes
from torchvqa.media.pipes import is_pipe
from torchvqa.media.raw import RawOptions
from torchvqa.media.reading import AS_TAGGED
from torchvqa.media.sequence import file_stamps
from torchvqa.scoring.api import iterate_scores
from torchvqa.scoring.identity import code_digest
from torchvqa.scoring.job import Job
from torchvqa.scoring.model_files import models_digest
from torchvqa.scoring.options import Progress, changing_scores
from torchvqa.scoring.report import Failure, Report

Bar = Callable[[str], AbstractContextManager[Progress | None]]  # shows the progress of the step so named
_AS_THEY_ARE = dict.fromkeys(("size", "pix_fmt", "fps", "filter")) | {"stretch": True}


class Probe(NamedTuple):
    """What the whole encode at that setting is likely to have. `bit_rate` is in bits a second."""

    crf: float
    scores: dict[str, float]
    bit_rate: float
    notes: list[Note]
    was_kept: bool  # an earlier search encoded it


class Prober:
    """Makes probes of one source with one encoder, in a `folder` that the caller removes.

    Raises:
        MediaError: the source cannot be read.
        OptionError: the encoder cannot take what is `asked` of the encode's size and format.
    """

    def __init__(
        self,
        name: str,
        encoder: Encoder,
        asked: RawOptions,
        job: Job,
        folder: Path,
        bar: Bar,
        *,
        seconds: float | None = None,
        overwrite: bool = False,
    ) -> None:
        if is_pipe(name):
            raise OptionError(f"{name}: a search reads its source twice, and a pipe cannot be; save it first")
        self.name, self.encoder, self.job, self._folder, self._bar = name, encoder, job, folder, bar
        of_source = Path(name).absolute(), file_stamps(name), changing_scores(job.options)
        with reel.opened(name, job) as source:
            shape, said = reel.Shape.of(source, asked, encoder.formats())
            self._shape, self.fps = shape, source.fps or DEFAULT_FPS
            self._words = reel.reading_words(source), reel.shaping_words(job, shape)
            survey = Store(of_source, seconds)
            if overwrite or not (record := survey.read()):
                with bar("Reading the source") as progress:
                    record = {"samples": choose_samples(source, seconds, progress)}
                record |= {"bit_rate": source.bit_rate(), **for_json(source.notes)}
                survey.write(record)
        self.samples, self.source_rate = [Sample(*kept) for kept in record["samples"]], record["bit_rate"]
        self.notes = [
            *[about("source", note) for note in from_json(record) if note.code != "rgb-converted"],
            *said,
        ]
        self._store = Store(of_source, self.samples, encoder.identity, shape.filters)
        stored = {} if overwrite else self._store.read()
        self._kept: dict[str, Any] = stored["probes"] if stored.get("stamps") == encoder.stamps() else {}
        self._keys = {
            label: digest([metric.name, metric.settings, models_digest({label: metric}), code_digest(metric)])
            for label, metric in job.metrics.items()
        }

    def scored(self) -> list[float]:
        """The settings whose scores an earlier search has kept."""
        return [kept["crf"] for kept in self._kept.values() if not self._lacking(kept)]

    def encoded(self) -> list[float]:
        """Those whose encodes it has kept."""
        return [kept["crf"] for kept in self._kept.values() if self._store.file(*kept["file"])]

    def probe(self, crf: float) -> Probe:
        """Raises `InputError` if the encoder fails, or its encode cannot be scored."""
        kept, was_kept = self._kept.get(str(crf), {"crf": crf, "scores": {}}), True
        if labels := self._lacking(kept):
            with tempfile.TemporaryDirectory(dir=self._folder) as folder:
                encode = self._store.file(*kept["file"]) if "file" in kept else None
                if encode is None:
                    encode, was_kept = self._encode(crf, Path(folder)), False
                    kept["file"] = [f"crf{crf}{encode.suffix}", encode.stat().st_size]
                report = self._score(encode, crf, labels)
                kept["bit_rate"] = self._bit_rate(encode, report)
                if not was_kept:
                    self._store.keep(encode, kept["file"][0])
            for label in labels:
                kept["scores"][self._keys[label]] = {"score": report[label].score, **for_json(report.notes)}
            self._kept[str(crf)] = kept
            if not self._store.write({"stamps": self.encoder.stamps(), "probes": self._kept}):
                self.notes.append(
                    remark("probes-not-kept", "the cache cannot be written, so no probe is kept")
                )
        cells = {label: kept["scores"][key] for label, key in self._keys.items()}
        notes = [note for cell in cells.values() for note in from_json(cell)]
        return Probe(
            crf, {label: cell["score"] for label, cell in cells.items()}, kept["bit_rate"], notes, was_kept
        )

    def command(self, crf: float) -> str:
        """What makes the whole encode, for a POSIX shell."""
        return self.encoder.command(*self._words, crf, reel.as_file_name(f"{Path(self.name).stem}_crf{crf}"))

    def _lacking(self, kept: dict[str, Any]) -> list[str]:
        return [label for label, key in self._keys.items() if key not in kept["scores"]]

    @cached_property
    def _reels(self) -> tuple[Path, Path]:
        """The reference, and what the encoder is given."""
        path = self._folder / ("samples.y4m" if self.encoder.takes_y4m else "samples.mkv")
        try:
            with reel.opened(self.name, self.job) as source, self._bar("Decoding the samples") as progress:
                reel.write_reel(path, source, self.samples, progress)
            if not self._shape.filters:
                return path, path
            return path, reel.write_shaped(path.with_stem("shaped"), path, self._shape)
        except av.FFmpegError as error:
            advice = "set TMPDIR to a folder with more room, or lower --sample"
            raise OutputError(
                f"{path.parent}: cannot hold the samples ({error.strerror}); {advice}"
            ) from None

    @property
    def _frames(self) -> int:
        return sum(sample.frames for sample in self.samples)

    def _encode(self, crf: float, folder: Path) -> Path:
        feed = self._reels[1]
        with self._bar(f"Encoding at CRF {crf}") as progress:
            try:
                return self.encoder.encode(
                    feed, crf, folder, lambda done: progress(done, self._frames) if progress else None
                )
            except av.FFmpegError as error:
                raise InputError(
                    f"{self.name}: {self.encoder.name} failed at CRF {crf}: {error.strerror}"
                ) from None

    def _score(self, encode: Path, crf: float, labels: list[str]) -> Report:
        job = replace(
            self.job.with_options(_AS_THEY_ARE).with_metrics(labels),
            pooled=None if is_whole(self.samples) else pooled_frames(self.samples),
            other_files=3,  # about as many probes follow, which makes kernels pay
        )
        reference = str(self._reels[0]) if job.takes_reference else None
        with self._bar(f"Scoring CRF {crf}") as progress:
            ((_, outcome),) = iterate_scores([str(encode)], reference, job, progress)
        subject = f"{self.name}, encoded at CRF {crf}"
        if isinstance(outcome, Failure):
            raise type(outcome.error)(str(outcome.error).replace(str(encode), subject))
        if outcome.frames != self._frames or any(note.code == "lengths-differ" for note in outcome.notes):
            raise MediaError(
                f"{subject}: {self.encoder.name} did not keep the {self._frames} frames that it got"
            )
        return outcome

    def _bit_rate(self, encode: Path, report: Report) -> float:
        sizes = [] if is_whole(self.samples) else read_frame_sizes(str(encode), AS_TAGGED)
        if len(sizes) == self._frames:
            return (
                8 * self.fps * bytes_of_whole(self.samples, sizes) / sum(each.weight for each in self.samples)
            )
        return report.bit_rate or 8 * self.fps * encode.stat().st_size / self._frames
