"""PNG files that carry usrecon's mark."""

from __future__ import annotations

from typing import Any

from usrecon_cli.base.arrays import Array

_RUN_LENGTHS = 3  # zlib's Z_RLE: on speckle it is the fastest strategy, and packs as well


def encode_png(picture: Array) -> bytes:
    """An 8-bit picture as a PNG."""
    import imageio.v3 as imageio
    from PIL.PngImagePlugin import PngInfo

    mark = PngInfo()
    mark.add_text("Software", "usrecon")
    options: dict[str, Any] = {"pnginfo": mark, "compress_type": _RUN_LENGTHS}
    return imageio.imwrite("<bytes>", picture, plugin="pillow", extension=".png", **options)
