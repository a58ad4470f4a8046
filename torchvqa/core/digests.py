"""Short names for values, by which stored work is known again."""

import hashlib
import json


def digest(value: object) -> str:
    """Of what JSON can hold, or else of its text. Results files keep it, so it must never change."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]
