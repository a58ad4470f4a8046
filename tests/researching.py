"""A researcher's own metrics, and small inputs for them."""

import torch
from PIL import Image

import torchvqa


def pair(*shape):
    generator = torch.Generator().manual_seed(0)
    target = torch.rand(shape, generator=generator) * 0.6 + 0.2
    return target + 0.04 * torch.randn(shape, generator=generator), target


def codes(frames):
    return (frames * 255).round().clamp(0, 255).byte().numpy()


def write_videos(folder, frames=6, side=32):
    """A distorted and a reference file."""
    paths = folder / "distorted.y4m", folder / "reference.y4m"
    for path, lumas in zip(paths, pair(frames, side, side), strict=True):
        body = b"".join(
            b"FRAME\n" + each.tobytes() + bytes([128]) * (side * side // 2) for each in codes(lumas)
        )
        path.write_bytes(f"YUV4MPEG2 W{side} H{side} F25:1 C420jpeg\n".encode() + body)
    return paths


def write_ratings(folder):
    """A manifest of twelve stills, whose opinion falls as their noise grows."""
    output, target = pair(12, 24, 24, 3)
    rows = ["distorted,reference,mos,std"]
    for at in range(12):
        Image.fromarray(codes(target[at].lerp(output[at], (at + 1) / 4))).save(folder / f"d{at}.png")
        Image.fromarray(codes(target[at])).save(folder / f"r{at}.png")
        rows.append(f"d{at}.png,r{at}.png,{5 - at / 3 + at % 2 / 2},0.7")
    (path := folder / "ratings.csv").write_text("\n".join(rows))
    return path


def mean_error(distorted, reference, power=1):
    return (distorted - reference).abs().pow(power).mean((1, 2, 3))


def doubled_error():
    return lambda distorted, reference: 2 * mean_error(distorted, reference)


class Change(torchvqa.Metric):
    """The manual's example, with a setting and a map."""

    name, higher_is_better, score_range = "change", False, (0.0, 2.0)

    def __init__(self, power=1, key="change"):
        super().__init__(None, power=power)
        self.power, self.key = power, key

    def measure(self, distorted, reference, state):
        error = (distorted.luma - reference.luma).abs() ** self.power
        change = (error - distorted.previous(self.key, error)).abs()
        return torchvqa.Measures({"change": change.mean((-2, -1))}, {"change": change})

    def pool(self, values):
        return torchvqa.Result(values["change"].mean(1), values["change"])


class Learned(torchvqa.Metric):
    name, higher_is_better, is_per_frame = "learned", False, True

    def __init__(self, dropout=0.0):
        super().__init__()
        self.gain, self.dropout = torch.nn.Parameter(torch.ones(())), torch.nn.Dropout(dropout)

    def measure(self, distorted, reference, state):
        error = self.dropout(self.gain * (distorted.luma - reference.luma).abs())
        return torchvqa.Measures({"error": error.mean((-2, -1))})

    def pool(self, values):
        return torchvqa.Result(values["error"].mean(1), values["error"])
