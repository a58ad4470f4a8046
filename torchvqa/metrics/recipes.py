"""Weighted sums that are safe to train with alone. `python -m benchmarks ablation` measures them."""

_STRUCTURE = "ms-ssim:scales=3"  # fits crops from 41 pixels
_TEXTURE = "cnn-iqm:input_size=none"

RECIPES = {
    "image": {_STRUCTURE: 1.0, _TEXTURE: 0.2, "mse": 100.0},
    "video": {_STRUCTURE: 1.0, _TEXTURE: 0.2, "flicker": 0.02, "mse": 100.0},
    "codec": {f"{_STRUCTURE}:channels=rgb": 1.0, "mse": 30.0},
}
