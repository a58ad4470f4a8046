"""vapoursynth-vszip's SSIMULACRA2 on two files. It needs Python 3.12 or later, so it is a script."""

import sys
from collections import deque

import av
import numpy as np
import vapoursynth as vs


def frames_of(path):
    with av.open(path) as container:
        container.streams.video[0].thread_type = "AUTO"
        return [
            [np.frombuffer(plane, np.uint8).reshape(-1, plane.line_size) for plane in frame.planes]
            for frame in container.decode(video=0)
        ]


def as_clip(path):
    frames = frames_of(path)
    blank = vs.core.std.BlankClip(width=1920, height=1080, format=vs.YUV420P8, length=len(frames))

    def filled(n, f):
        copy = f.copy()
        for number, plane in enumerate(frames[n]):
            target = np.asarray(copy[number])
            target[:] = plane[:, : target.shape[1]]
        return copy

    return blank.std.ModifyFrame(blank, filled).resize.Point(format=vs.RGBS, matrix_in_s="709")


if __name__ == "__main__":
    deque(vs.core.vszip.SSIMULACRA2(as_clip(sys.argv[2]), as_clip(sys.argv[1])).frames(), 0)
