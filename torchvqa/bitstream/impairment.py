"""Writes a damaged copy of an H.264 stream, as a lossy link would deliver it."""

import io
import os
import random
import tempfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict, dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import av

from torchvqa.bitstream import syntax, transport, units
from torchvqa.core import options
from torchvqa.core.errors import MediaError, OptionError
from torchvqa.media.container import choose_stream, open_container
from torchvqa.media.source import PathLike

RECORD_FORMAT = 1
MODELS = ("slices", "ip", "rf")
_PACKETS_IN_A_DATAGRAM = 7
_BURST = 4.0  # the paper gives no length
_ANNEX_B, _TRANSPORT = (".264", ".h264", ".avc"), (".ts", ".m2t", ".mts")


@dataclass(frozen=True)
class LossModel:
    """What is hit, in what percentage, and how many in a row on average."""

    model: str
    percent: float
    burst: float = 1.0


# Table 1 of Boujut, Benois-Pineau, Ahmed, Hadar and Bonnet 2012, in its order.
PROFILES = {
    "ip-0.05": LossModel("ip", 0.05),
    "ip-1": LossModel("ip", 1),
    "ip-1-burst": LossModel("ip", 1, _BURST),
    "ip-5": LossModel("ip", 5),
    "ip-5-burst": LossModel("ip", 5, _BURST),
    "rf-0.01": LossModel("rf", 0.01),
    "rf-0.1": LossModel("rf", 0.1),
    "rf-1": LossModel("rf", 1),
}


def impair(
    source: PathLike,
    output: PathLike,
    profile: str | None = None,
    *,
    model: str | None = None,
    percent: float | None = None,
    burst: float | None = None,
    seed: int = 0,
) -> dict[str, Any]:
    """Write a damaged copy of an H.264 file, and give the record of what was hit. One seed gives one result.

    Args:
        output: its suffix chooses the container; 'ip' and 'rf' need `.ts`.
        profile: one of the paper's, by name or by its number from 0 to 7.
        model, percent, burst: in place of a profile. 'slices' drops slices; 'ip' drops datagrams of seven
            transport packets; 'rf' flips bits in transport packets and sets their error flag.

    Raises:
        OptionError: the options conflict, or the output is the input.
        MediaError: the input is not H.264, or the output cannot be written.
    """
    loss, target, name = _loss_model(profile, model, percent, burst), Path(output), os.fspath(source)
    if target.exists() and Path(source).exists() and target.samefile(source):
        raise OptionError(f"{output}: is the input; give the damaged copy another name")
    suffix = target.suffix.lower()
    if suffix not in _TRANSPORT + ((*_ANNEX_B, ".mp4", ".mkv") if loss.model == "slices" else ()):
        raise OptionError(f"{output}: name a .ts file; dropped slices can also go to .264, .mp4 or .mkv")
    chance = random.Random(options.integer("seed", seed, 0))
    hits: list[dict[str, int]] = []
    with closing(open_container(name)) as container:
        stream = choose_stream(container, name, [])
        if stream.codec_context.name != "h264":
            raise MediaError(f"{name}: holds {stream.codec_context.name}; only H.264 can be impaired")
        try:
            with tempfile.TemporaryDirectory(dir=target.parent) as folder:
                draft, clean = Path(folder, f"draft{suffix}"), Path(source)
                if loss.model == "slices":
                    _remux(stream, draft, _strikes(loss, chance), hits)
                else:
                    if container.format.name != "mpegts":
                        _remux(stream, clean := Path(folder, "clean.ts"), None, hits)
                    with clean.open("rb") as before, draft.open("wb") as after:
                        _damage_packets(before, after, loss, chance, hits)
                draft.replace(target)
        except (OSError, av.FFmpegError) as error:
            raise MediaError(f"{output}: cannot be written from {name}: {error.strerror}") from None
    files = {"source": name, "output": os.fspath(output)}
    return {"format": RECORD_FORMAT, **files, **asdict(loss), "seed": seed, "hits": hits}


def _loss_model(
    profile: str | None, model: str | None, percent: float | None, burst: float | None
) -> LossModel:
    if profile is not None and (model, percent, burst) == (None, None, None):
        numbered = {str(number): name for number, name in enumerate(PROFILES)}
        return PROFILES[options.one_of("profile", numbered.get(str(profile), profile), PROFILES)]
    if profile is not None or model is None or percent is None:
        raise OptionError(f"give a profile ({', '.join(PROFILES)}), or else a model and a percent")
    length = options.number("burst", 1 if burst is None else burst, 1)
    return LossModel(
        options.one_of("model", model, MODELS), options.number("percent", percent, 0, 100), length
    )


def _strikes(loss: LossModel, chance: random.Random) -> Iterator[bool]:
    """Gilbert's two-state chain, or independent losses where there are no bursts."""
    rate, struck = loss.percent / 100, False
    stay = max(rate, 1 - 1 / loss.burst)
    enter = rate * (1 - stay) / (1 - rate) if rate < 1 else 1
    while True:
        yield (struck := chance.random() < (stay if struck else enter))


def _remux(
    stream: av.VideoStream, path: Path, strikes: Iterator[bool] | None, hits: list[dict[str, int]]
) -> None:
    container, prefix = stream.container, units.length_bytes(stream)
    assert isinstance(container, av.container.InputContainer)
    muxer = "h264" if path.suffix in _ANNEX_B else "mpegts" if path.suffix in _TRANSPORT else None
    timed = container.format.name != "h264"
    if not timed and muxer != "h264" and stream.codec_context.has_b_frames:
        raise OptionError(
            "a raw stream with B frames has no time stamps; write .264, or start from .ts or .mp4"
        )
    with av.open(f"file:{path.absolute()}", "w", muxer, container_options={"fflags": "+bitexact"}) as output:
        copy = output.add_stream_from_template(stream)
        for number, packet in enumerate(packet for packet in container.demux(stream) if packet.size):
            kept, slices, dropped = [], 0, 0
            for unit in units.packet_units(bytes(packet), prefix):
                is_slice = syntax.Unit(unit).kind in (syntax.SLICE, syntax.IDR_SLICE)
                if is_slice and strikes and next(strikes):
                    macroblock = syntax.first_macroblock(unit)
                    hits.append({"picture": number, "slice": slices, "first_macroblock": macroblock})
                    dropped += 1
                else:
                    kept.append(unit)
                slices += is_slice
            if dropped == slices and not any(syntax.Unit(unit).kind == syntax.SEQUENCE_SET for unit in kept):
                continue
            counted = (len(unit).to_bytes(prefix, "big") + unit for unit in kept)
            data = b"".join(counted) if prefix else syntax.join_units(kept)
            damaged = av.Packet(data)
            damaged.stream, damaged.is_keyframe = copy, packet.is_keyframe
            if timed:
                damaged.pts, damaged.dts, damaged.time_base = packet.pts, packet.dts, packet.time_base
                damaged.duration = packet.duration
            else:
                damaged.pts = damaged.dts = number
                damaged.time_base = 1 / Fraction(stream.guessed_rate or 25)
            output.mux(damaged)


def _damage_packets(
    before: io.BufferedReader,
    after: io.BufferedWriter,
    loss: LossModel,
    chance: random.Random,
    hits: list[dict[str, int]],
) -> None:
    strikes, struck = _strikes(loss, chance), False
    for number, packet in enumerate(transport.packets(before)):
        if loss.model == "rf" or number % _PACKETS_IN_A_DATAGRAM == 0:
            struck = next(strikes)
        if not struck:
            after.write(packet)
            continue
        hits.append({"packet": number, "pid": transport.packet_id(packet)})
        if loss.model == "rf":
            damaged = bytearray(packet)
            damaged[1] |= transport.ERROR_FLAG  # as a demodulator marks what it could not correct
            for bit in chance.sample(range(32, 8 * len(packet)), 8):
                damaged[bit // 8] ^= 1 << bit % 8
            after.write(damaged)
