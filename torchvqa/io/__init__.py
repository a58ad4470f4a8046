"""Media files: opening, decoding and encoding."""
