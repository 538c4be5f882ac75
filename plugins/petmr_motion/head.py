"""Where the head is, and whether it is one."""

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array

from .camera import Camera
from .filming import film
from .tracking import LEAST_PICTURES, Tracker

_BLUR_MM, _MARGIN_MM = 15.0, 20.0
_WIDEST_MM = 80.0
"""The RMS distance of a slice's voxels from their middle. A head has about 60, a trunk 100."""
_LEAST_SHARE, _LEAST_ML, _LEAST_SLICES = 0.5, 100.0, 8


class Sighting:
    """The patient in a picture of all the counts."""

    def __init__(self, parts: petmr.PetParts) -> None:
        geometry, norm = parts.geometry, parts.efficiencies
        self._camera = camera = Camera(
            geometry, np.ones(geometry.shape, "f4") if norm is None else norm
        )
        self._picture = camera.picture(camera.summed(parts.prompts.array))
        body = _body(self._picture, camera.seen)
        self._head = _head(body, self._picture)
        shown = body if self._head is None else self._head
        self.body = petmr.RigidBody.of(
            camera.grid.positions()[shown if shown.any() else camera.seen]
        )

    def tracked(self, events: petmr.EventStream) -> petmr.Trace | None:
        """From the start of the scan on. None for a trunk, which is not rigid, or few counts."""
        if self._head is None:
            return None
        camera = self._camera.around(self._head, _MARGIN_MM)
        edges_s, pictures = film(camera, events, events.window_s[1])
        head = petmr.resample(petmr.Image(self._head, self._picture.grid), camera.grid).array > 0.5
        return (
            Tracker(camera.grid, head).trace(edges_s, pictures)
            if len(pictures) >= LEAST_PICTURES
            else None
        )


def _body(picture: petmr.Image, seen: Array) -> Array:
    """The voxels of the largest thing in it. Without attenuation correction, its middle is dark."""
    from scipy import ndimage

    values = petmr.GaussianBlur(picture.grid, _BLUR_MM)(picture.array).clip(0) * seen
    is_bright = values > petmr.Image(values, picture.grid).intensity / 5
    labels, _ = ndimage.label(np.array([ndimage.binary_fill_holes(each) for each in is_bright]))
    return labels == 1 + np.argmax(np.bincount(labels.ravel(), minlength=2)[1:])


def _head(body: Array, picture: petmr.Image) -> Array | None:
    """The slices of `body` that are as narrow as a head, if those hold most of its counts."""
    size_mm = picture.grid.voxel_size_mm
    widths_mm = [
        np.sqrt((np.argwhere(each) * size_mm[1:]).var(axis=0).sum()) if each.any() else 0.0
        for each in body
    ]
    head = body & (np.array(widths_mm) < _WIDEST_MM)[:, None, None]
    is_most = picture.array[head].sum() > _LEAST_SHARE * picture.array[body].sum()
    is_large = head.sum() * size_mm.prod() > 1000 * _LEAST_ML
    return head if is_most and is_large and head.any(axis=(1, 2)).sum() >= _LEAST_SLICES else None
