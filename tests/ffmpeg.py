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
