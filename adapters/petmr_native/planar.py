"""Joseph's method for one slice and direct planes, where the tiles of `joseph` would be empty.

The image is flat, with a border of one empty column; the sinogram has one value for each line.
"""

import numpy as np

from petmr_plugins import Array, compiled


@compiled
def project(image: Array, lines: Array, sinogram: Array, start: int, stop: int) -> None:
    for line in lines[start:stop]:
        along, across, origin, slope = (
            line.step_stride,
            line.side_stride,
            line.side,
            line.side_slope,
        )
        total = np.float32(0)
        for step in range(line.first_step, line.end_step):
            side = origin + slope * step
            below = int(side)
            near = step * along + below * across
            low, high = image[np.uint64(near)], image[np.uint64(near + across)]
            total += low + np.float32(side - below) * (high - low)
        sinogram[line.row] = line.step_mm * total


@compiled
def back_project(sinogram: Array, lines: Array, image: Array, start: int, stop: int) -> None:
    """Steps ``start:stop`` of `lines`, which must step along one axis."""
    for line in lines:
        along, across, origin, slope = (
            line.step_stride,
            line.side_stride,
            line.side,
            line.side_slope,
        )
        value = np.float32(line.step_mm * sinogram[line.row])
        for step in range(max(start, line.first_step), min(stop, line.end_step)):
            side = origin + slope * step
            below = int(side)
            near, share = step * along + below * across, np.float32(side - below) * value
            image[np.uint64(near)] += value - share
            image[np.uint64(near + across)] += share
