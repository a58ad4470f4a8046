"""Which frames and pixels of two videos belong together: offsets, drops, crops and ranges."""
