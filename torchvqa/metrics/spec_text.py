"""The text of a specification, as `mc-ssim:block_size=16:search=arps`."""

import re
from collections.abc import Mapping
from typing import Any

from torchvqa.core.errors import OptionError

_WORDS = {"true": True, "false": False, "none": None}
_NEXT_OPTION = re.compile(r"[:,](?=\s*\w+\s*=)")
_NEXT_METRIC = re.compile(r",(?!\s*\w+\s*=)")


def split_specs(text: str) -> list[str]:
    """Each metric's part of a list."""
    return [part.strip() for part in _NEXT_METRIC.split(text) if part.strip()]


def parse_spec(spec: str) -> tuple[str, dict[str, Any]]:
    """The name, and the options. Raises `OptionError`."""
    name, _, rest = spec.partition(":")
    settings = {}
    for assignment in _NEXT_OPTION.split(rest) if rest else []:
        option, equals, value = assignment.partition("=")
        if not equals:
            raise OptionError(f"cannot read {spec!r}; write options as {name}:option=value")
        settings[option.strip().replace("-", "_")] = _read_value(value.strip())
    return name.strip().lower(), settings


def _read_value(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    for kind in (int, float, lambda numbers: [float(part) for part in numbers.split("/")]):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def write_value(value: Any) -> str:
    """A value as a specification writes it."""
    return "/".join(f"{part:g}" for part in value) if isinstance(value, list) else str(value)


def label_meant(text: str, settings: Mapping[str, Mapping[str, Any]]) -> str | None:
    """Of the labels with these settings: `text` itself, or the only one with the options that it names."""
    if text in settings:
        return text
    try:
        name, given = parse_spec(text)
    except OptionError:
        return None
    fitting = [
        label
        for label, of_label in settings.items()
        if label.partition(":")[0] == name and all(of_label.get(key, ...) == given[key] for key in given)
    ]
    return fitting[0] if given and len(fitting) == 1 else None
