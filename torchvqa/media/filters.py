"""Passes frames through a chain of FFmpeg's filters."""

import re
from collections.abc import Iterator
from fractions import Fraction

import av

from torchvqa.core.errors import OptionError

Chain = tuple[tuple[str, str], ...]  # each filter's name and arguments
Margins = tuple[int, int, int, int]  # left, right, top, bottom
NO_MARGINS = (0, 0, 0, 0)
_SCALING = ("scale", "zscale", "hqx", "xbr", "epx", "super2xsai")
_PLACING = ("crop", "pad", "transpose", "rotate", "field", "separatefields")
_TOKEN = re.compile(r"\\(.)|'([^']*)'|(.)", re.DOTALL)


def parse_chain(option: str, text: str) -> Chain:
    """As FFmpeg's `-vf` takes it, with no labels. Raises `OptionError`."""
    if not isinstance(text, str):
        raise OptionError(f"{option} must be a chain of FFmpeg's filters, as 'yadif'; got {text!r}")
    steps = [""]
    for escaped, quoted, plain in _TOKEN.findall(text):
        if plain and plain in ";[]'":
            raise OptionError(f"{option} takes one chain, with no label, ';' or open quote; got {text!r}")
        if plain == ",":
            steps.append("")
        else:
            steps[-1] += escaped + quoted + plain
    chain = tuple((name.strip(), rest.strip()) for name, _, rest in (step.partition("=") for step in steps))
    for name, arguments in chain:
        if name not in av.filter.filters_available:
            raise OptionError(f"{option}: this build of FFmpeg has no filter {name!r}")
        graph = av.filter.Graph()
        try:
            node = graph.add(name, arguments or None)
        except (av.FFmpegError, ValueError):
            raise OptionError(f"{option}: the filter {name} does not take {arguments!r}") from None
        if [pad.type for pad in (*node.inputs, *node.outputs)] != ["video"] * 2 or len(node.inputs) != 1:
            raise OptionError(f"{option}: {name} is not a filter from one video to one video")
    return chain


def cropping(margins: Margins, exact: bool) -> Chain:
    """Unless `exact`, a corner between two chroma samples moves to the one before, as in FFmpeg's command."""
    left, right, top, bottom = margins
    settings = f"w=iw-{left + right}:h=ih-{top + bottom}:x={left}:y={top}:exact={int(exact)}"
    return (("crop", settings),) if any(margins) else ()


def turning(quarter_turns: int, mirrored: bool) -> Chain:
    """What shows a frame upright, and removes the tag that asked for it."""
    steps = (("hflip", ""),) * mirrored + (("transpose", "cclock"),) * quarter_turns
    return (*steps, ("sidedata", "mode=delete:type=DISPLAYMATRIX")) if steps else ()


def enlargement_by(chain: Chain, size: tuple[int, int], pixel_format: str) -> tuple[float, float]:
    """How much a chain scales frames of that (width, height), across and down. Each filter is tried alone."""
    across = down = 1.0
    for step in chain:
        frame, alone = av.VideoFrame(*size, pixel_format), Filters((step,))
        frame.pts = 0
        try:
            results = [*alone.push(frame), *alone.flush()] if step[0] in (*_SCALING, *_PLACING) else []
        except av.FFmpegError:  # it needs what an earlier filter does
            continue
        for result in results[:1]:
            if step[0] in _SCALING:
                across, down = across * result.width / size[0], down * result.height / size[1]
            elif step[0] == "transpose":
                across, down = down, across
            size = result.width, result.height
    return across, down


class Filters:
    """A chain, set up anew whenever the frames change their size or format. Raises `av.FFmpegError`."""

    def __init__(self, chain: Chain, fps: float | None = None, pixel_aspect: float = 1) -> None:
        self.chain, self._fps, self._pixel_aspect = chain, fps, pixel_aspect
        self._graph: av.filter.Graph | None = None
        self._kind: tuple[object, ...] = ()

    def push(self, frame: av.VideoFrame) -> Iterator[av.VideoFrame]:
        """The frames that this one releases."""
        kind = frame.width, frame.height, frame.format.name
        if kind != self._kind or self._graph is None:
            yield from self.flush()
            self._graph, self._kind = self._graph_for(frame), kind
        self._graph.push(frame)
        yield from self._pull(self._graph)

    def flush(self) -> Iterator[av.VideoFrame]:
        """The frames that are still held."""
        graph, self._graph = self._graph, None
        if graph is not None:
            graph.push(None)
            yield from self._pull(graph)

    def _graph_for(self, frame: av.VideoFrame) -> av.filter.Graph:
        graph = av.filter.Graph()
        graph.threads = 1
        settings = {
            "video_size": f"{frame.width}x{frame.height}",
            "pix_fmt": frame.format.name,
            "time_base": str(frame.time_base or Fraction(1, 25)),
            "frame_rate": str(Fraction(self._fps or 25).limit_denominator(1001)),
            "pixel_aspect": str(Fraction(self._pixel_aspect).limit_denominator(1000)),
            "colorspace": str(int(frame.colorspace)),
            "range": str(int(frame.color_range)),
        }
        steps = [graph.add(name, arguments or None) for name, arguments in self.chain]
        graph.link_nodes(graph.add("buffer", **settings), *steps, graph.add("buffersink"))
        graph.configure()
        return graph

    @staticmethod
    def _pull(graph: av.filter.Graph) -> Iterator[av.VideoFrame]:
        while True:
            try:
                yield graph.vpull()
            except (av.BlockingIOError, av.EOFError):
                return
