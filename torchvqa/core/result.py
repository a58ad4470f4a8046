"""What a metric gives for a chunk, and for a whole clip."""

from dataclasses import dataclass, field

from torch import Tensor

from torchvqa.core.notes import Note


@dataclass
class Measures:
    """A metric's work on one chunk.

    Attributes:
        values: a few numbers for each frame, each (N, T, ...). They are all that temporal pooling sees.
        maps: pictures (N, T, h, w) for `analyze`. File scoring drops them.
    """

    values: dict[str, Tensor]
    maps: dict[str, Tensor] = field(default_factory=dict)


@dataclass
class Result:
    """A metric's analysis of a batch of clips.

    Attributes:
        score: (N,).
        per_frame: (N, T).
        details: the score's parts, each (N,) or (N, T).
        maps: where the distortion lies, each (N, T, h, w).
        notes: what was converted or assumed.
    """

    score: Tensor
    per_frame: Tensor
    details: dict[str, Tensor] = field(default_factory=dict)
    maps: dict[str, Tensor] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
