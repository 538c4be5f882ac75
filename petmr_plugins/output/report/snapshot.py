"""Three views of each image as one PNG, for wherever no script runs."""

import io
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from PIL import Image as pillow
from PIL.ImageDraw import Draw

from ...base.arrays import Array
from ...maths.image import Image
from .shading import palette, white_level
from .views import View, body_points, views_of


def snapshot(images: Sequence[Image], body: Array | None = None) -> bytes:
    """`body` outlines what to show; by default, whatever the images do."""
    images = [replace(each, array=np.nan_to_num(each.magnitude().array)) for each in images]
    body = body_points(images) if body is None else body
    rows = [_row(each, views_of(each.grid, body)) for each in images]
    heights = [max(panel.height for panel in row) for row in rows]
    sheet = pillow.new("RGB", (max(sum(p.width for p in row) for row in rows), sum(heights)))
    for index, row in enumerate(rows):
        for place, panel in enumerate(row):
            sheet.paste(panel, (sum(p.width for p in row[:place]), sum(heights[:index])))
    sheet.save(buffer := io.BytesIO(), "png", compress_level=3)
    return buffer.getvalue()


def _row(image: Image, views: Sequence[View]) -> list[pillow.Image]:
    white, colours, panels = white_level(image), palette(image.modality), []
    for view in views:
        levels = np.nan_to_num(255 * view.of(image) / white).clip(0, 255).astype(np.uint8)
        panels.append(panel := pillow.fromarray(colours[levels]))
        top, _, left, _ = view.sides
        Draw(panel).text((panel.width // 2, 2), top, "#7fd4ff")
        Draw(panel).text((2, panel.height // 2), left, "#7fd4ff")
    return panels
