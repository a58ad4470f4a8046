"""Runnable examples: `python -m examples.enhancer` and `python -m examples.learned_codec`."""
