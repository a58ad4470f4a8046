"""How one side's files are to be read."""

from dataclasses import dataclass

from torchvqa.media.filters import Chain


@dataclass(frozen=True)
class Reading:
    """What the caller said of the distorted files, or of the reference.

    Attributes:
        stream: the number of the video stream, from 0; None for the best.
        full_range: overrides the range tag.
        flag: how this side's options begin, for messages.
    """

    stream: int | None = None
    filters: Chain = ()
    full_range: bool | None = None
    film_grain: bool = True
    flag: str = "--"


AS_TAGGED = Reading()
