"""Logs validation metrics, and pictures of the worst samples, from a Lightning run."""

import math
from collections.abc import Mapping
from typing import Any

import pytorch_lightning as pl
import torch
from lightning_fabric.utilities.cloud_io import get_filesystem
from torch import Tensor
from torch.utils.data import DistributedSampler

from torchvqa.core import options
from torchvqa.core.call import measure_call
from torchvqa.core.clip import Clip, Frames
from torchvqa.core.errors import InputError, OptionError
from torchvqa.core.heat import SQUARED_ERROR, shown_size
from torchvqa.core.metric import Metric
from torchvqa.core.modes import evaluating
from torchvqa.core.result import Result
from torchvqa.core.tensors import as_called
from torchvqa.metrics.specs import Metrics, fully_labelled
from torchvqa.ops.resampling.definition import resize
from torchvqa.scoring.options import DEFAULT_METRICS

_PICTURE_SIDE = 384


class QualityLogger(pl.Callback):
    """Logs `val/METRIC` for what `validation_step` returns: `{"output": ..., "target": ...}`.

    The samples that a `DistributedSampler` repeats to even out the shards are left out, so any number of
    processes gives the figures of one. With several loaders, names end in `/dataloader_idx_N`.

    Args:
        metrics: as in `torchvqa.score`.
        worst: how many samples to picture, by the first metric: the output, the target and a heat map of
            the worst frame. They go to `worst/` in the log folder, and to loggers that take images.
        prefix: of the logged names.
    """

    def __init__(self, metrics: Metrics = DEFAULT_METRICS, worst: int = 4, prefix: str = "val/") -> None:
        self.metrics = fully_labelled(metrics)
        self.worst = options.integer("worst", worst, 0)
        self.prefix = prefix
        if len({metric.data_range for metric in self.metrics.values()}) > 1:
            raise OptionError("the metrics see the same tensors, so they need one data_range")
        self._scores: dict[int, list[list[float]]] = {}  # empty for a clip that its mask leaves empty
        self._pictures: list[tuple[float, Tensor]] = []

    def on_validation_epoch_start(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        self._scores, self._pictures = {}, []

    def on_validation_batch_end(
        self,
        trainer: pl.Trainer,
        pl_module: pl.LightningModule,
        outputs: Any,
        batch: Any,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        if not isinstance(outputs, Mapping) or not {"output", "target"} <= set(outputs):
            raise InputError('QualityLogger needs validation_step to return {"output": ..., "target": ...}')
        pair = as_called(outputs["output"]), as_called(outputs["target"])
        given = {"mask": outputs.get("mask")}
        metrics = [metric.to(pl_module.device) for metric in self.metrics.values()]
        with evaluating(metrics):
            logs, _ = measure_call(metrics, *pair, given, metrics[0].data_range, wants_maps=self.worst > 0)
            results = [log.result() for log in logs]
        scores = self._scores.setdefault(dataloader_idx, [])
        rows = torch.stack([result.score for result in results], 1).tolist()
        if logs[0].counted_clips is not None:
            rows = [
                row if counts else []
                for row, counts in zip(rows, logs[0].counted_clips.tolist(), strict=True)
            ]
        rows = rows[: max(_own_samples(trainer, dataloader_idx) - len(scores), 0)]
        scores += rows
        sign = 1 if metrics[0].higher_is_better else -1
        for index, row in enumerate(rows if self.worst else []):
            if not row:
                continue
            quality = -math.inf if math.isnan(row[0]) else sign * row[0]
            if len(self._pictures) < self.worst or quality < self._pictures[-1][0]:
                picture = _picture(pair, results[0], index, metrics[0])
                ranked = sorted([*self._pictures, (quality, picture)], key=lambda entry: entry[0])
                self._pictures = ranked[: self.worst]

    def on_validation_epoch_end(self, trainer: pl.Trainer, pl_module: pl.LightningModule) -> None:
        shards: list[Any] = [(self._scores, self._pictures)] * trainer.world_size
        if trainer.world_size > 1:
            with torch.inference_mode(False):  # the collective writes to its buffers from another thread
                torch.distributed.all_gather_object(shards, shards[0])
        loaders = sorted({loader for scores, _ in shards for loader in scores})
        for loader in loaders:
            rows = [row for scores, _ in shards for row in scores.get(loader, []) if row]
            means = torch.tensor(rows, dtype=torch.float64).view(-1, len(self.metrics)).mean(0)
            suffix = f"/dataloader_idx_{loader}" * (len(loaders) > 1)
            logged = {
                f"{self.prefix}{label}{suffix}": mean
                for label, mean in zip(self.metrics, means.tolist(), strict=True)
            }
            pl_module.log_dict(logged, sync_dist=trainer.world_size > 1)
        folder = f"{trainer.log_dir or '.'}/worst"  # every process must ask: the answer is broadcast
        if trainer.is_global_zero and not trainer.sanity_checking:
            worst = sorted(
                (entry for _, pictures in shards for entry in pictures), key=lambda entry: entry[0]
            )
            for rank, (_, picture) in enumerate(worst[: self.worst], 1):
                self._show(trainer, folder, rank, picture)

    def _show(self, trainer: pl.Trainer, folder: str, rank: int, picture: Tensor) -> None:
        from PIL import Image

        image, name = Image.fromarray(picture.permute(1, 2, 0).numpy()), f"{self.prefix}worst_{rank}"
        files = get_filesystem(folder)  # it may be remote, as s3://
        files.makedirs(folder, exist_ok=True)
        with files.open(f"{folder}/step{trainer.global_step:07}_{rank}.png", "wb") as file:
            image.save(file, "PNG")
        for logger in trainer.loggers:
            if hasattr(logger, "log_image"):
                logger.log_image(name, [image], step=trainer.global_step)
            elif isinstance(logger, pl.loggers.TensorBoardLogger):
                logger.experiment.add_image(name, picture, trainer.global_step)


def _own_samples(trainer: pl.Trainer, index: int) -> int:
    """How many of this process's samples are not padding."""
    loaders = trainer.val_dataloaders
    loaders = list(loaders.values()) if isinstance(loaders, Mapping) else loaders
    sampler: Any = getattr(loaders[index] if isinstance(loaders, list | tuple) else loaders, "sampler", None)
    if not isinstance(sampler, DistributedSampler):
        return 1 << 62
    return len(range(sampler.rank, len(sampler.dataset), sampler.num_replicas))  # type: ignore[arg-type]


def _picture(pair: tuple[Frames, Frames], result: Result, index: int, metric: Metric) -> Tensor:
    scores = result.per_frame[index]
    frame = int(scores.argmin() if metric.higher_is_better else scores.argmax())
    clips = [Clip(_showable(frames), data_range=metric.data_range) for frames in pair]
    size = shown_size(clips[0].height, clips[0].width, _PICTURE_SIDE)
    maps = {name: values for name, values in result.maps.items() if name != "saliency"}
    scale = metric.scales_of([*maps][:1])[0] if maps else SQUARED_ERROR
    values = maps[scale.name] if maps else (clips[0].luma - clips[1].luma).square()
    panels = [clip.resized_rgb(size)[index, frame].float() for clip in clips]
    panels.append(resize(scale.colours(values[index, frame]), size, "bilinear"))
    return (torch.cat(panels, -1).nan_to_num(0.0).clamp(0, 1) * 255).round().to(torch.uint8).cpu()


def _showable(frames: Frames) -> Frames:
    """Of any number of channels, the first three or the first."""
    if not isinstance(frames, Tensor):
        return frames
    return frames.narrow(-3, 0, 3 if frames.shape[-3] >= 3 else 1)
