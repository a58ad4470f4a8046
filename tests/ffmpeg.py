"""FFmpeg's own metrics, through PyAV. No torch here, so that timing libvmaf does not pay for it."""

import gc
import json
import os
import tempfile
from pathlib import Path

import av


def ffmpeg_frames(path):
    with av.open(str(path)) as container:
        container.streams.video[0].thread_type = "AUTO"
        yield from container.decode(video=0)


def ffmpeg_filter(name, arguments, distorted, reference, rate=25):
    """Run one of FFmpeg's two-input filters over two files, pairing frames by index. Gives frame metadata."""
    graph, inputs, results = None, [], []

    def drain():
        while True:
            try:
                results.append(dict(graph.pull().metadata))
            except (av.BlockingIOError, av.EOFError):
                return

    pairs = zip(ffmpeg_frames(distorted), ffmpeg_frames(reference), strict=True)
    if distorted == reference:  # it is decoded once
        pairs = ((frame, frame) for frame in ffmpeg_frames(distorted))
    for index, pair in enumerate(pairs):
        if graph is None:
            graph = av.filter.Graph()
            node = graph.add(name, arguments)
            for pad, frame in enumerate(pair):
                inputs.append(
                    graph.add(
                        "buffer",
                        f"video_size={frame.width}x{frame.height}:pix_fmt={frame.format.name}:time_base=1/25"
                        f":frame_rate={rate}",
                    )
                )
                inputs[-1].link_to(node, 0, pad)
            node.link_to(graph.add("buffersink"))
            graph.configure()
        for source, frame in zip(inputs, pair, strict=True):
            frame.pts, frame.color_range, frame.colorspace = index, 0, 2
            source.push(frame)
        drain()
    for source in inputs:
        source.push(None)
    drain()
    return results


def libvmaf(distorted, reference, model="vmaf_v0.6.1", more=""):
    """libvmaf's log, on all cores. `model` is a built-in one's name, a file, or None."""
    chosen = "''" if not model else f"path={model}" if ".json" in str(model) else f"version={model}"
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.json")
        settings = f"model={chosen}:n_threads={os.cpu_count()}:log_fmt=json:log_path={log}"
        ffmpeg_filter("libvmaf", settings + f":{more}" * bool(more), distorted, reference)
        gc.collect()  # the log is written when the filter is freed
        return json.loads(log.read_text())


def ffmpeg_encode(source, path, encoder, **settings):
    """As FFmpeg's command would. Gives the bytes of the video."""
    os.environ.setdefault("SVT_LOG", "1")
    settings |= {"libx265": {"x265-params": "log-level=error"}, "libvpx-vp9": {"b": "0"}}.get(encoder, {})
    with av.open(str(source)) as given, av.open(str(path), "w") as container:
        theirs = given.streams.video[0]
        stream = container.add_stream(encoder, theirs.guessed_rate, settings)
        stream.width, stream.height, stream.pix_fmt = theirs.width, theirs.height, theirs.pix_fmt
        stream.thread_type = theirs.thread_type = "AUTO"
        for frame in given.decode(theirs):
            frame.pict_type = av.video.frame.PictureType.NONE
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    if hasattr(os, "sched_setscheduler"):  # as root, SVT-AV1 leaves its caller at real-time priority
        os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    with av.open(str(path)) as container:
        return sum(packet.size for packet in container.demux(video=0))
