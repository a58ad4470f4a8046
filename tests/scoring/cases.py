"""Small files of the kinds that encoding engineers have, each with its right scores.

A public function writes its files into `folder`. It gives the command line after `torchvqa`, and the right
answer: mean luma PSNR from NumPy on the known frames, and VMAF from the libvmaf in PyAV's wheel.
"""

import gc
import json
import struct
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

LOSSLESS = {"qp": "0"}


def _scene(count, width=192, height=112, speed=1.0, low=16, high=235):
    """Luma frames of a textured scene that pans by `speed` pixels a frame."""
    rng = np.random.default_rng(7)
    fy, fx = np.fft.fftfreq(height)[:, None], np.fft.fftfreq(2 * width)[None, :]
    spectrum = np.fft.fft2(rng.normal(size=(height, 2 * width))) / (np.hypot(fx, fy) + 0.01) ** 1.6
    frames = np.stack(
        [np.fft.ifft2(spectrum * np.exp(2j * np.pi * fx * speed * t)).real[:, :width] for t in range(count)]
    )
    frames = (frames - frames.min()) / np.ptp(frames)
    return list(np.round(low + frames * (high - low)).astype(np.uint8))


def _frame(luma, pix_fmt="yuv420p"):
    frame = av.VideoFrame(luma.shape[1], luma.shape[0], pix_fmt)
    for index, plane in enumerate(frame.planes):
        rows = np.full((plane.height, plane.line_size), 128, np.uint8)
        if index == 0:
            rows[:, : plane.width] = luma
        plane.update(rows.tobytes())
    return frame


def _luma(frame):
    plane = frame.planes[0]
    return np.frombuffer(plane, np.uint8).reshape(plane.height, -1)[:, : plane.width].copy()


def _fill(container, lumas, codec="libx264", options=None, rate=25, pix_fmt="yuv420p", **tags):
    """Adds a stream, and returns a function that writes its frames."""
    stream = container.add_stream(codec, rate=rate, options={"crf": "24"} if options is None else options)
    stream.height, stream.width = lumas[0].shape
    stream.pix_fmt = pix_fmt
    for name, value in tags.items():
        setattr(stream.codec_context, name, value)

    def write():
        for index, luma in enumerate(lumas):
            frame = _frame(luma, pix_fmt)
            frame.pts, frame.time_base = index, 1 / Fraction(rate)
            if "color_range" in tags:
                frame.color_range = tags["color_range"]
            container.mux(stream.encode(frame))
        container.mux(stream.encode())

    return write


def _write(path, lumas, *args, **kwargs):
    with av.open(str(path), "w") as container:
        _fill(container, lumas, *args, **kwargs)()
    return str(path)


def _read(path, stream=0, **options):
    with av.open(str(path)) as container:
        container.streams.video[stream].codec_context.options = options
        return [_luma(frame) for frame in container.decode(video=stream)]


def _psnr(first, second):
    errors = [np.mean((a.astype(float) - b) ** 2) for a, b in zip(first, second, strict=True)]
    return float(np.mean([10 * np.log10(255**2 / error) if error else 100.0 for error in errors]))


def _pull(sink):
    frames = []
    while True:
        try:
            frames.append(sink.pull())
        except (av.BlockingIOError, av.EOFError):
            return frames


def _vmaf(folder, distorted, reference, options=None):
    log = Path(folder) / "libvmaf.json"

    def run():
        graph = av.filter.Graph()
        height, width = reference[0].shape
        sources = [
            graph.add_buffer(width=width, height=height, format="yuv420p", time_base=Fraction(1, 25))
            for _ in "dr"
        ]
        meter, sink = (
            graph.add("libvmaf", log_fmt="json", log_path=str(log), **(options or {})),
            graph.add("buffersink"),
        )
        for pad, source in enumerate(sources):
            source.link_to(meter, 0, pad)
        meter.link_to(sink)
        graph.configure()
        for index, pair in enumerate(zip(distorted, reference, strict=True)):
            for source, luma in zip(sources, pair, strict=True):
                frame = _frame(luma)
                frame.pts, frame.time_base = index, Fraction(1, 25)
                source.push(frame)
            _pull(sink)
        for source in sources:
            source.push(None)
        _pull(sink)

    run()
    gc.collect()  # The log is written when the graph is freed.
    return json.loads(log.read_text())["pooled_metrics"]["vmaf"]["mean"]


def _score(distorted, reference, *more):
    return ["score", str(distorted), "-r", str(reference), "-m", "psnr,vmaf", *more]


def _right(folder, distorted, reference, **more):
    return {
        "frames": len(reference),
        "psnr": _psnr(distorted, reference),
        "vmaf": _vmaf(folder, distorted, reference),
        **more,
    }


def _weave(top, bottom):
    woven = top.copy()
    woven[1::2] = bottom[1::2]
    return woven


def clean_aperture(folder):
    """A MOV whose `clap` box hides a border. FFmpeg's command line cuts it off when it encodes."""
    folder, scene = Path(folder), _scene(3, 960, 540)
    source = Path(_write(folder / "source.mov", scene, options=LOSSLESS))
    data, box = bytearray(source.read_bytes()), struct.pack(">I4s8i", 40, b"clap", 928, 1, 522, 1, 0, 1, 0, 1)
    at = data.rindex(b"moov")
    for name in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"):
        at = data.index(name, at)
        (size,) = struct.unpack_from(">I", data, at - 4)
        struct.pack_into(">I", data, at - 4, size + len(box))
    data[at - 4 + size : at - 4 + size] = box
    source.write_bytes(data)
    shown = [luma[9:531, 16:944] for luma in scene]
    encode = _write(folder / "encode.mp4", shown)
    return _score(encode, source), _right(folder, _read(encode), shown)


def crop_keeps_shape(folder):
    """Borders were cut on all sides, the shape stayed, and `--crop` names exactly the encode's size."""
    folder, scene = Path(folder), _scene(3, 960, 540)
    kept = [luma[8:530, 16:944] for luma in scene]
    source, encode = (
        _write(folder / "source.mp4", scene, options=LOSSLESS),
        _write(folder / "encode.mp4", kept),
    )
    return _score(encode, source, "--crop", "928x522+16+8"), _right(folder, _read(encode), kept)


def range_tag_lost(folder):
    """A full-range source against an encode of the same codes with no range tag."""
    folder, scene = Path(folder), _scene(12, low=0, high=255)
    source = _write(folder / "source.mp4", scene, options=LOSSLESS, color_range=2)
    encode = _write(folder / "encode.mp4", scene, options={"crf": "30"})
    return _score(encode, source), _right(folder, _read(encode), scene)


def ten_bit_raw_unnamed(folder):
    """Two 10-bit raw files whose names give only the size."""
    folder, scene = Path(folder), _scene(4)
    noisy = [(luma + np.random.default_rng(0).integers(0, 5, luma.shape)).astype(np.uint8) for luma in scene]
    for name, lumas in {"source": scene, "encode": noisy}.items():
        planes = [np.append(luma, np.full(luma.size // 2, 128)).astype("<u2") << 2 for luma in lumas]
        (folder / f"{name}_192x112.yuv").write_bytes(np.array(planes, "<u2").tobytes())
    right = {"frames": 4, "psnr": _psnr(noisy, scene) + 20 * np.log10(1023 / 1020)}
    return _score(folder / "encode_192x112.yuv", folder / "source_192x112.yuv"), right


def grey_lossless(folder):
    """Untagged 4:0:0 against its lossless, untagged H.264 copy, which FFmpeg decodes as yuv420p."""
    folder, scene = Path(folder), _scene(12, low=0, high=255)
    source = _write(folder / "source.y4m", scene, "rawvideo", {}, pix_fmt="gray")
    encode = _write(folder / "encode.mp4", scene, options=LOSSLESS, pix_fmt="gray")
    return _score(encode, source), _right(folder, _read(encode), scene)


def sample_beyond_search(folder):
    """A sample from 3.2 s into the source."""
    folder, scene = Path(folder), _scene(110, speed=0.1)
    source, sample = (
        _write(folder / "source.mp4", scene, options=LOSSLESS),
        _write(folder / "sample.mp4", scene[80:105]),
    )
    right = _right(folder, _read(sample), scene[80:105])
    return _score(sample, source, "--align", "auto"), right


def _decimated(folder, count, keep, rate, new_rate, align, speed):
    folder, scene = Path(folder), _scene(count, speed=speed)
    kept = [luma for index, luma in enumerate(scene) if keep(index)]
    source = _write(folder / "source.mp4", scene, options=LOSSLESS, rate=rate)
    encode = _write(folder / "encode.mp4", kept, rate=new_rate)
    return _score(encode, source, "--align", align), _right(folder, _read(encode), kept)


def auto_30_to_24(folder):
    """Every fifth frame was dropped to change the rate."""
    return _decimated(folder, 110, lambda index: index % 5 != 4, 30, 24, "auto", 0.3)


def avi_with_b_frames(folder):
    """H.264 with B-frames in AVI, whose frames come out with time stamps in decoding order."""
    folder, scene = Path(folder), _scene(40)
    source, encode = (
        _write(folder / "source.mp4", scene, options=LOSSLESS),
        _write(folder / "encode.avi", scene),
    )
    return _score(encode, source, "--align", "timestamps"), _right(folder, _read(encode), scene)


def thumbnail_track_first(folder):
    """A one-frame picture that is an ordinary track, before the video."""
    folder, scene = Path(folder), _scene(12)
    source, encode = _write(folder / "source.mp4", scene, options=LOSSLESS), folder / "encode.mkv"
    with av.open(str(encode), "w") as container:
        for write in [
            _fill(container, [scene[0][:64, :64]], "mjpeg", {}, pix_fmt="yuvj420p"),
            _fill(container, scene),
        ]:
            write()
    return _score(encode, source), _right(folder, _read(encode, 1), scene)


def rung_rounded_to_16(folder):
    """A rung whose height was rounded to a multiple of 16: 640x360 became 320x176. Nothing was cut."""
    folder, scene = Path(folder), _scene(4, 640, 360)
    source = _write(folder / "source.mp4", scene, options=LOSSLESS)
    encode = _write(
        folder / "encode.mp4",
        [_luma(_frame(luma).reformat(320, 176, interpolation="BICUBIC")) for luma in scene],
    )
    scaled = [_luma(_frame(luma).reformat(640, 360, interpolation="BICUBIC")) for luma in _read(encode)]
    return _score(encode, source), _right(folder, scaled, scene)


def vmaf_of_a_later_stretch(folder):
    """With `--start`, the first frame has its motion, so that stretches add up to the whole."""
    folder, scene = Path(folder), _scene(12, speed=2)
    source, encode = (
        _write(folder / "source.mp4", scene, options=LOSSLESS),
        _write(folder / "encode.mp4", scene, options={"crf": "32"}),
    )
    _vmaf(folder, _read(encode), scene)
    whole = [
        frame["metrics"]["vmaf"] for frame in json.loads((folder / "libvmaf.json").read_text())["frames"]
    ]
    return _score(encode, source, "--start", "5"), {
        "frames": 7,
        "vmaf": float(np.mean(whole[5:])),
        "first_frame_vmaf": whole[5],
    }


def interlaced_source(folder):
    """The encode was deinterlaced with yadif; the reference should pass through the same filter."""
    folder, fields = Path(folder), _scene(24, speed=2)
    woven = [_weave(fields[index], fields[index + 1]) for index in range(0, 24, 2)]
    source = _write(folder / "source.mp4", woven, options={"crf": "2", "x264-params": "tff=1"})
    graph, progressive = av.filter.Graph(), []
    buffer = graph.add_buffer(width=192, height=112, format="yuv420p", time_base=Fraction(1, 25))
    graph.link_nodes(buffer, graph.add("yadif", "0:0"), graph.add("buffersink")).configure()
    for index, frame in enumerate([*map(_frame, _read(source)), None]):
        if frame is not None:
            frame.pts = index
        graph.push(frame)
        progressive += map(_luma, _pull(graph))
    encode = _write(folder / "encode.mp4", progressive)
    return _score(encode, source, "--reference-filter", "yadif=parity=tff"), _right(
        folder, _read(encode), progressive
    )


def telecined_source(folder):
    """A 3:2 pulldown source against the film frames. Its tag too has the wrong field order."""
    folder, film, video = Path(folder), _scene(32, speed=2), []
    for index in range(0, 32, 4):
        a, b, c, d = film[index : index + 4]
        video += [a, b, _weave(b, c), _weave(c, d), d]
    source = _write(
        folder / "source.mp4", video, options={"crf": "2", "x264-params": "tff=1"}, rate=Fraction(30000, 1001)
    )
    encode = _write(folder / "encode.mp4", film, rate=Fraction(24000, 1001))
    return _score(
        encode, source, "--align", "timestamps", "--reference-filter", "fieldmatch=order=tff,decimate"
    ), _right(folder, _read(encode), film)


def film_grain_off(folder):
    """AV1 scored without its synthetic grain, as an option."""
    folder, rng = Path(folder), np.random.default_rng(1)
    grainy = [
        np.clip(luma + rng.normal(0, 5, luma.shape), 0, 255).astype(np.uint8) for luma in _scene(12, 320, 192)
    ]
    source = _write(folder / "source.mp4", grainy, options=LOSSLESS)
    options = {"crf": "35", "preset": "8", "svtav1-params": "film-grain=25:film-grain-denoise=1:lp=1"}
    encode = _write(folder / "encode.mkv", grainy, "libsvtav1", options)
    return _score(encode, source, "--no-film-grain"), _right(
        folder, _read(encode, export_side_data="film_grain"), grainy
    )


def every_fifth_frame(folder):
    """libvmaf's `n_subsample`, which keeps the true motion of the frames that it scores."""
    folder, scene = Path(folder), _scene(40)
    source, encode = (
        _write(folder / "source.mp4", scene, options=LOSSLESS),
        _write(folder / "encode.mp4", scene),
    )
    right = {"frames": 8, "vmaf": _vmaf(folder, _read(encode), scene, {"n_subsample": "5"})}
    return ["score", encode, "-r", source, "-m", "vmaf", "--every", "5"], right


def rgb_source(folder):
    """An RGB master against a limited-range encode, scored in the encode's codes as libvmaf's users do."""
    folder, scene = Path(folder), _scene(12, low=0, high=255)
    source = folder / "source.mov"
    with av.open(str(source), "w") as container:
        stream = container.add_stream("png", rate=25)
        stream.width, stream.height, stream.pix_fmt = 192, 112, "rgb24"
        for luma in scene:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(np.dstack([luma] * 3), format="rgb24")))
        container.mux(stream.encode())
    limited = [np.round(16 + luma * (219 / 255)).astype(np.uint8) for luma in scene]
    encode = _write(folder / "encode.mp4", limited, options={"crf": "34"})
    return _score(encode, source, "--reference-range", "limited"), _right(folder, _read(encode), limited)
