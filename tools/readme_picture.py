"""Draw docs/before-after.png from data-samples/layers.h5."""

from pathlib import Path

import h5py
import imageio.v3 as iio
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter

from usrecon_cli import deconv
from usrecon_cli.metrics.envelope import envelope

ROOT = Path(__file__).resolve().parents[1]
WIDTH, CAPTION, GAP = 320, 28, 6


def panel(size, aspect, caption):
    """An envelope from 28 dB below its median to 27 dB above it, under a caption."""
    grey = np.clip((20 * np.log10(size / np.median(size)) + 28) / 55, 0, 1)
    height = round(WIDTH * aspect * len(size) / size.shape[1])
    picture = Image.new("L", (WIDTH + GAP, height + CAPTION), 255)
    scan = Image.fromarray(np.uint8(255 * grey)).resize((WIDTH, height), Image.Resampling.BICUBIC)
    picture.paste(scan, (0, CAPTION))
    ImageDraw.Draw(picture).text((2, 4), caption, 0, ImageFont.load_default(16))
    return np.asarray(picture)


def main():
    with h5py.File(ROOT / "data-samples/layers.h5") as file:
        frame, truth = file["rf"][()], file["truth"][()]
        aspect = file.attrs["axial_spacing"] / file.attrs["lateral_spacing"]
    images = {
        "Input": envelope(frame),
        "deconv, with no PSF and no config": envelope(deconv(frame).image),
        "The truth": np.sqrt(gaussian_filter(truth**2, (1, 0.5))),
    }
    panels = [panel(image, aspect, caption) for caption, image in images.items()]
    iio.imwrite(ROOT / "docs/before-after.png", np.hstack(panels)[:, :-GAP])


if __name__ == "__main__":
    main()
