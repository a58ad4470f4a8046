"""What a raw file's name says of its size, pixel format and rate."""

import re

_SIZE = re.compile(r"(?<!\d)(\d{1,5})[x×](\d{1,5})(?!\d)", re.IGNORECASE)
# As 1920_1080, w1920_h1080 and 1920w_1080h. A height that is no usual one could be anything.
_SPLIT_SIZE = re.compile(
    r"(?<![\d.])(\d{3,4})w?[_-]?(?<!\d)h?(144|2[48]0|288|360|48[06]|5[47][06]|720|108[08]|1440|2160|4320)(?![\dpi])"
)
_NAMED_SIZES = {
    "qcif": (176, 144),
    "cif": (352, 288),
    "4cif": (704, 576),
    "qvga": (320, 240),
    "vga": (640, 480),
}
_NAMED_SIZES |= {"fhd": (1920, 1080), "1080i": (1920, 1080), "uhd": (3840, 2160), "4k": (3840, 2160)}
_NAMED_SIZES |= {
    f"{height}p": (height * 16 // 9, height) for height in (360, 540, 720, 1080, 1440, 2160, 4320)
}
_NAMED_SIZE = re.compile(rf"(?<![a-z\d])({'|'.join(_NAMED_SIZES)})(?![a-z])")
# As in BQMall_832x480_60.yuv and ducks_1080p50.yuv.
_BARE_RATE = re.compile(
    r"(?:\dx\d+[_p@]|(?:720|1080|1440|2160)p)(2[45]|30|[56]0|1[02]0|23\.976|[25]9\.9[47])(?![\db]|[_-]bit|le)"
)
_RATE = re.compile(r"(?<![\d.])(\d+(?:\.\d+)?)_?(?:fps|hz)", re.IGNORECASE)

_FOUR_LETTERS = {
    "i010": "yuv420p10le",
    "i210": "yuv422p10le",
    "i410": "yuv444p10le",
    "iyuv": "yuv420p",
    "yv12": "yv12",
}
_FOUR_LETTERS |= {"yuy2": "yuyv422", "yuyv": "yuyv422", "uyvy": "uyvy422", "y800": "gray"}
_FOUR_LETTERS |= {name: name for name in ("nv12", "nv21", "nv16", "nv24", "rgb24", "bgr24")}
_FOUR_LETTERS |= {name: f"{name}le" for name in ("p010", "p012", "p016", "p210", "p410", "rgb48")}
_FOUR_LETTER = re.compile(rf"(?<![a-z])({'|'.join(_FOUR_LETTERS)})(?:422)?(?!\d)")
_DEPTHS = "9|1[0246]"
_PLANAR = re.compile(
    rf"(?:(?:yuvj?[_-]?|(?<![a-z\d])[ip]?|(?<=\d[ip])|(?<=bit))(4[0-4][0-4])p?|(?<![a-z])(gr[ae]y|gbrp)(?![a-z]))"
    rf"(?:({_DEPTHS}|8)|[_-]({_DEPTHS})(?=[lb]e))?([lb]e)?(?![\dx×])"
)
_DEPTH = re.compile(
    rf"(?<!\d)(?:(8|{_DEPTHS})(?:[_-]?(?:bits?|bp[cs]|(?=[lb]e))|b)([lb]e)?)(?![a-z])|(?<![a-z])(?:bits?|bd|main)[_-]?({_DEPTHS})(?!\d)"
)


def size_in(name: str) -> tuple[int, int] | None:
    """(width, height), if the lower-case name gives one and only one."""
    sizes = _SIZE.findall(name) or _SPLIT_SIZE.findall(name)
    found = {
        (int(width), int(height))
        for width, height in sizes or map(_NAMED_SIZES.__getitem__, _NAMED_SIZE.findall(name))
    }
    return found.pop() if len(found) == 1 and all(next(iter(found))) else None


def rate_in(name: str) -> float | None:
    """Frames a second."""
    rate = _RATE.search(name) or _BARE_RATE.search(name)
    return (float(rate[1]) or None) if rate else None


def is_one_format(text: str) -> bool:
    """Whether the text is a format's spelling and nothing else."""
    return any(pattern.fullmatch(text) for pattern in (_FOUR_LETTER, _PLANAR))


def pixel_format_in(name: str) -> tuple[str | None, bool]:
    """FFmpeg's name for the format, or 'yv12'; and whether its layout and its depth were both named."""
    name = _SIZE.sub("_", name)
    if four := _FOUR_LETTER.search(name):
        return _FOUR_LETTERS[four[1]], True
    known = (None, "400", "410", "411", "420", "422", "440", "444")
    layouts = (match for match in _PLANAR.finditer(name) if match[1] in known)
    planar, depth = next(layouts, None), _DEPTH.search(name)
    bits = (planar and (planar[3] or planar[4])) or (depth and (depth[1] or depth[3]))
    if not planar and not bits:
        return None, False
    layout = (planar[1] or planar[2]) if planar else "420"
    base = {"400": "gray", "gray": "gray", "grey": "gray", "gbrp": "gbrp"}.get(layout, f"yuv{layout}p")
    if planar and planar[0].startswith("yuvj") and bits in (None, "8"):
        base = base.replace("yuv", "yuvj")
    order = (planar and planar[5]) or (depth and depth[2]) or "le"
    return base + (f"{bits}{order}" if bits and bits != "8" else ""), bool(planar and bits)
