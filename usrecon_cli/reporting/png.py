"""PNG files that carry usrecon's mark."""

from __future__ import annotations

import io

from PIL import Image
from PIL.PngImagePlugin import PngInfo

from usrecon_cli.base.arrays import Array

_RUN_LENGTHS = 3  # zlib's Z_RLE: on speckle it is the fastest strategy, and packs as well


def encode_png(picture: Array) -> bytes:
    """An 8-bit picture as a PNG."""
    mark = PngInfo()
    mark.add_text("Software", "usrecon")
    file = io.BytesIO()
    Image.fromarray(picture).save(file, "png", pnginfo=mark, compress_type=_RUN_LENGTHS)
    return file.getvalue()
