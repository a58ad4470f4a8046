"""Whether results were scored alike, so that their difference is the encoders'."""

import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

# What must agree: under a metric's column or under None for all, the name of a trait and its value.
Traits = dict[tuple[str | None, str], str]

FRAME_COUNTS = "numbers of frames"
_OF_THE_REFERENCE = ("crop", "reference_filter", "reference_stream", "reference_range")
_OF_THE_ENCODE = ("enc_width", "enc_height", "enc_bitdepth", "weights")  # settings that may well differ
_MOST_LISTED = 3


def traits_of(result: Mapping[str, Any], keys: Mapping[str, str]) -> Traits:
    """Of one of our results, whose metrics' labels have those columns."""
    traits: Traits = {(None, FRAME_COUNTS): str(result.get("frames", ""))}
    if numbers := result.get("reference_frame_numbers") or result.get("frame_numbers"):
        traits[None, "ranges of frames"] = f"{numbers[0]} to {numbers[-1]}"
    if (options := result.get("options")) is not None:
        traits |= {
            (None, f"--{name}".replace("_", "-")): str(options.get(name)) for name in _OF_THE_REFERENCE
        }
        traits[None, "--film-grain"] = (
            str(options.get("film_grain", True)) if result.get("codec") == "av1" else ""
        )
    elif resume := result.get("resume"):  # before 0.7, only this digest shows the options
        traits[None, f"options beside -m {','.join(result['metrics'])}"] = resume["settings"]
    for label, metric in result["metrics"].items():
        settings = {
            name: value
            for name, value in metric.get("settings", {}).items()
            if name not in _OF_THE_ENCODE and value is not None
        }
        if isinstance(model := settings.get("model"), str):  # another run may have it in another folder
            settings["model"] = model.replace("\\", "/").rpartition("/")[2]
        traits[keys[label], "settings"] = json.dumps(settings, sort_keys=True)
        if settings.get("model") or metric.get("settings", {}).get("weights"):
            traits[keys[label], "model files"] = result.get("resume", {}).get("models", "")
    return {key: value for key, value in traits.items() if value}


def differences(traits: Iterable[Traits], metric: str) -> Iterator[str]:
    """What these encodes of one source do not share, of all that bears on that metric."""
    seen: dict[str, dict[str, None]] = {}
    for of_encode in traits:
        for (subject, name), value in of_encode.items():
            if subject in (None, metric):
                seen.setdefault(name, {})[value] = None
    for name, values in seen.items():
        if len(values) > 1:
            found = _differing_settings(values) if name == "settings" else list(values)
            listed = "; ".join(found[:_MOST_LISTED]) + " and more" * (len(found) > _MOST_LISTED)
            yield f"the encodes were scored with unlike {name} ({listed})"


def _differing_settings(texts: Iterable[str]) -> list[str]:
    kinds = list(map(json.loads, texts))
    names = [name for kind in kinds for name in kind if any(other.get(name) != kind[name] for other in kinds)]
    return [", ".join(f"{name}={kind.get(name)}" for name in dict.fromkeys(names)) for kind in kinds]
