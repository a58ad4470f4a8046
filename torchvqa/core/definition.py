"""What a metric defines, apart from the ways to run it."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

from torch import Tensor, nn

from torchvqa.core.clip import Clip
from torchvqa.core.errors import InputError
from torchvqa.core.heat import SALIENCY, MapScale
from torchvqa.core.notes import Note
from torchvqa.core.result import Measures, Result
from torchvqa.core.tracking import Tracking

_OF_HDR = ("hdr-uncalibrated", "transfers-differ", "primaries-differ")


class Context(NamedTuple):
    """How many frames around a frame its values depend on. Runs of `period` frames are taken whole."""

    before: int = 1
    after: int = 0
    period: int = 1


class MetricDefinition(nn.Module):
    """All that the chunk loop knows of a `Metric`, whose docstring explains the attributes."""

    name = "metric"
    higher_is_better = True
    needs_reference = True
    uses_reference_format = False  # though it needs no reference: a file is scaled and deepened to one
    score_range = (-math.inf, math.inf)
    min_size = 1
    accepts: tuple[str, ...] = ()
    stream_data: tuple[str, ...] = ()  # those of `accepts` that file scoring reads from the H.264 stream
    reads_reference_stream = False  # file scoring gives the reference's vectors, as 'reference_vectors'
    tracking: Tracking | None = None  # if it matters how 'errors' are found
    reads_every_pixel = False  # of a tensor; then a NaN spreads to the score by itself
    is_per_frame = False  # no frame's values depend on another frame
    is_temporal = False  # it looks at motion, so a video that is taken as stills loses something
    remembers_all = False  # its past only fades, so its `context` is inexact and no file is cut into spans
    is_for_hdr = False
    is_assembled = False  # by a user, so its name and settings do not say all about it
    knows_direction = True  # or else `higher_is_better` is a guess
    cost = 2.0  # roughly, on kernels, against decoding a pair of frames; it places the cuts between spans
    cost_in_torch = 1  # against other metrics; files move to kernels that much sooner
    frame_pooling: Callable[[Tensor, Tensor | None], Tensor] | None = (
        None  # gives the score in place of `pool`
    )
    chunk_frames = 2  # of 1080p, from files; more pay off where a chunk takes many small steps
    fills_memory = False  # it holds kilobytes a pixel, and a CPU gets no second try when they run out
    size_advice = "use larger frames"
    is_differentiable = True
    citation = ""  # as the manual's page of references heads it
    corrected_in = ""  # the last release that changed its scores, if any did
    published_agreement: tuple[
        tuple[str, float, float, str], ...
    ] = ()  # a database, SROCC, PLCC and the source
    gpu_budget: tuple[int, int] | None = None  # the most launches a chunk, and bytes moved a pixel
    map_scales: tuple[MapScale, ...] = (SALIENCY, MapScale("weights", None, in_report=False))
    table_details: tuple[str, ...] = ()  # that tables show beside the score

    def measure(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        """Measure one chunk. `state` starts empty and is handed back with each chunk of the same pair.

        Replace its entries and never change one in place, as a chunk may be measured again.
        A metric that needs no reference gets the distorted clip twice.
        """
        raise NotImplementedError

    def plain_score(self, distorted: Tensor, reference: Tensor) -> Tensor | None:
        """What `measure` and `pool` give for float32 frames in 0–1, if there is a shorter way; else None.

        The frames are (N, T, C, H, W) or (N, C, H, W), and the loss is the score's `loss_of`.
        """
        return None

    def context(self, fps: float) -> Context:
        """What `follow` must see for a part of a file to have the values that it has in the whole."""
        return Context()

    def follow(self, distorted: Clip, reference: Clip, state: dict[str, Any]) -> Measures:
        """As `measure`, for frames that are not scored. It may leave out values that no other frame needs."""
        return Measures({}) if self.is_per_frame else self.measure(distorted, reference, state)

    def settle(self, values: dict[str, Tensor], scores_first: bool) -> dict[str, Tensor]:
        """Add what `pool` would take from neighbouring frames, before the unscored ones are dropped."""
        return values

    def pool(self, values: dict[str, Tensor]) -> Result:
        """The result, from the values that `measure` gave for all frames."""
        raise NotImplementedError

    def pool_loss(self, values: dict[str, Tensor]) -> Tensor:
        """The loss of each clip: by default, the distance from the best score."""
        return self.loss_of(self.pool(values).score)

    def loss_of(self, score: Tensor) -> Tensor:
        """A score's distance from the best."""
        best = self.score_range[1] if self.higher_is_better else self.score_range[0]
        if not math.isfinite(best):
            return -score if self.higher_is_better else score
        return best - score if self.higher_is_better else score - best

    def scales_of(self, maps: Collection[str]) -> list[MapScale]:
        """For these maps: those of `map_scales` in their order, and a usual one for each of the others."""
        declared = {scale.name: scale for scale in self.map_scales if scale.name in maps}
        return [
            *declared.values(),
            *[MapScale.usual(name, self.higher_is_better) for name in maps if name not in declared],
        ]

    def libvmaf_twin(self) -> "MetricDefinition | None":
        """What must also be measured for libvmaf's log, where libvmaf defines this metric in another way."""
        return None

    def libvmaf_series(
        self, scores: list[float], details: Mapping[str, Any], bit_depth: int
    ) -> dict[str, Any]:
        """Its keys in libvmaf's log besides its own label, each with a value for each frame."""
        return {}

    def smallest_size(self, clip: Clip) -> tuple[int, int]:
        """The least (height, width) in this clip's format."""
        return self.min_size, self.min_size

    def check_size(self, clip: Clip) -> None:
        """Raise `InputError` if the frames are too small."""
        height, width = self.smallest_size(clip)
        if clip.height < height or clip.width < width:
            raise InputError(
                f"{self.name} needs frames of at least {width}x{height}, "
                f"got {clip.width}x{clip.height}; {self.size_advice}"
            )


def relevant(notes: Iterable[Note], metrics: Iterable[MetricDefinition]) -> list[Note]:
    """Each note once, and no warning of HDR if all the metrics are made for it."""
    is_expected = all(metric.is_for_hdr for metric in metrics)
    return [
        note for note in dict.fromkeys(notes) if not (is_expected and getattr(note, "code", "") in _OF_HDR)
    ]
