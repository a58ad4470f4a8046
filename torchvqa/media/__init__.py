"""Media files: decoding, raw YUV, pixel formats, geometry and alignment."""
