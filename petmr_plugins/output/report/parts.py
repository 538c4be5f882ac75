"""What a page is made of."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass

from PIL import Image as pillow

_MOST_PNG_BYTES = 500_000


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    png: bytes

    @property
    def uri(self) -> str:
        return data_uri(self.png)


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    cells: Sequence[Sequence[str]]
    """The heading, and then each row."""


def data_uri(png: bytes) -> str:
    kind, content = "png", png
    if len(png) > _MOST_PNG_BYTES:
        pillow.open(io.BytesIO(png)).convert("RGB").save(buffer := io.BytesIO(), "jpeg", quality=90)
        kind, content = "jpeg", buffer.getvalue()
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
