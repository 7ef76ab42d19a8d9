"""Draw the manual's pictures, from the output folder of its tutorial.

python benchmarks/pictures.py OUT
"""

import sys
from io import BytesIO
from pathlib import Path

import numpy as np
from browser import settled, viewer_page
from PIL import Image

PICTURES = Path(__file__).resolve().parents[1] / "docs/pictures"
STRIP_PIXELS, GAP_PIXELS, FIGURE_PIXELS = 340, 6, 1400


def picture(content: bytes) -> Image.Image:
    return Image.open(BytesIO(content)).convert("RGB")


def trimmed(image: Image.Image) -> Image.Image:
    """Cut the black margins off."""
    is_lit = np.array(image).max(2) > 40
    columns, rows = (np.flatnonzero(is_lit.mean(axis) > 0.03) for axis in range(2))
    return image.crop((columns[0] - 10, rows[0] - 10, columns[-1] + 10, rows[-1] + 10))


def strip(*images: Image.Image) -> Image.Image:
    scaled = (one.resize((one.width * STRIP_PIXELS // one.height, STRIP_PIXELS)) for one in images)
    padded = [np.pad(one, [(0, 0), (0, GAP_PIXELS), (0, 0)], constant_values=255) for one in scaled]
    return Image.fromarray(np.hstack(padded)[:, :-GAP_PIXELS])


if __name__ == "__main__":
    out = Path(sys.argv[1])
    with viewer_page(out) as (page, url):
        page.goto(url)
        viewer = picture(settled(page).screenshot())
        page.set_viewport_size({"width": 1100, "height": 1000})
        page.select_option("#planes", label="coronal")
        parts = [
            trimmed(picture(settled(page).locator(part).screenshot())) for part in ("#slices", "#surface")
        ]
    finding = picture(next((out / "group/model-thinning").glob("*_desc-pcluster_surface.png")).read_bytes())
    finding.thumbnail((FIGURE_PIXELS, FIGURE_PIXELS))
    PICTURES.mkdir(exist_ok=True)
    for name, image in {"overview": strip(*parts, viewer), "viewer": viewer, "finding": finding}.items():
        image.save(PICTURES / f"{name}.jpg", quality=88, subsampling=0)
