"""The endings by which videos and stills are known in a folder."""


def _listed(names: str) -> frozenset[str]:
    return frozenset(f".{name}" for name in names.split())


RAW_SUFFIXES = (".yuv", ".raw")
# A rarer kind counts only where there is no common one, as originals often lie beside their copies.
COMMON_IMAGES = _listed("png jpg jpeg bmp tif tiff webp ppm pgm jp2 dpx tga")
IMAGE_SUFFIXES = COMMON_IMAGES | _listed(
    "avif heic heif jxl exr hdr pfm phm pbm pnm pam j2k jfif qoi sgi pcx"
)
COMMON_MEDIA = COMMON_IMAGES | {*RAW_SUFFIXES} | _listed("264 h264 265 hevc obu gif avif")
COMMON_MEDIA |= _listed("mp4 mkv mov webm avi y4m ts m2ts mts m4v mpg mpeg mxf flv ivf nut")
MEDIA_SUFFIXES = COMMON_MEDIA | IMAGE_SUFFIXES | _listed("avc h265 266 h266 vvc av1 m2v mjpeg apng")
MEDIA_SUFFIXES |= _listed("wmv asf ogv 3gp 3g2 vob f4v dv m2t")
