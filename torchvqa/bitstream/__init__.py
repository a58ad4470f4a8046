"""What an H.264 stream says beside its pictures: lost macroblocks, lost frames and motion vectors."""
