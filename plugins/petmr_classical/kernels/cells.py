"""Sums over the voxels of a cell, and shrinking them together.

`field` is (component, voxel, part): a real field has one part, and a complex one two. `cells` gives
each voxel's cell. `axes` (component, 3) holds the components' directions in patient space, where
the 3 × 3 matrices are. Sums run in one thread, for two voxels may share a cell.
"""

import numpy as np

from petmr_plugins import Array, compiled

_SWEEPS = 6


@compiled
def add_energies(field: Array, cells: Array, energies: Array) -> None:
    for voxel in range(field.shape[1]):
        total = np.float32(0)
        for component in range(field.shape[0]):
            for part in range(field.shape[2]):
                total += field[component, voxel, part] ** 2
        energies[cells[voxel]] += total


@compiled
def add_moments(field: Array, cells: Array, axes: Array, moments: Array) -> None:
    """moments[cell] += g gᵀ for each vector g, in patient space."""
    vector = np.empty(3)
    for voxel in range(field.shape[1]):
        for part in range(field.shape[2]):
            vector[:] = 0
            for component in range(field.shape[0]):
                for i in range(3):
                    vector[i] += field[component, voxel, part] * axes[component, i]
            for i in range(3):
                for j in range(3):
                    moments[cells[voxel], i, j] += vector[i] * vector[j]


@compiled
def shrink_spectra(moments: Array, thresholds: Array, norms: Array, start: int, stop: int) -> None:
    """Replace each GᵀG by the matrix that soft-thresholds the singular values of G, from the
    right. `norms` gets their sums. The eigenvectors come from Jacobi's rotations."""
    a, v = np.empty((3, 3)), np.empty((3, 3))
    for cell in range(start, stop):
        trace = moments[cell, 0, 0] + moments[cell, 1, 1] + moments[cell, 2, 2]
        norms[cell] = 0
        if trace <= thresholds[cell] ** 2:  # all vanish; the norm is asked for with no threshold
            moments[cell] = 0
            continue
        for i in range(3):
            for j in range(3):
                a[i, j], v[i, j] = moments[cell, i, j], i == j
        for _ in range(_SWEEPS):
            if abs(a[0, 1]) + abs(a[0, 2]) + abs(a[1, 2]) < 1e-8 * trace:
                break
            for p, q, r in ((0, 1, 2), (0, 2, 1), (1, 2, 0)):
                if a[p, q] != 0:
                    _rotate(a, v, p, q, r)
        moments[cell] = 0
        for k in range(3):
            singular = np.sqrt(max(a[k, k], 0.0))
            norms[cell] += singular
            if singular > thresholds[cell]:
                factor = 1 - thresholds[cell] / singular
                for i in range(3):
                    for j in range(3):
                        moments[cell, i, j] += factor * v[i, k] * v[j, k]


@compiled
def _rotate(a: Array, v: Array, p: int, q: int, r: int) -> None:
    half = (a[q, q] - a[p, p]) / 2
    tan = a[p, q] / (half + np.copysign(np.sqrt(half * half + a[p, q] ** 2), half))
    cos = 1 / np.sqrt(1 + tan * tan)
    sin = tan * cos
    a[p, p] -= tan * a[p, q]
    a[q, q] += tan * a[p, q]
    a[p, q] = a[q, p] = 0
    a[r, p], a[r, q] = cos * a[r, p] - sin * a[r, q], sin * a[r, p] + cos * a[r, q]
    a[p, r], a[q, r] = a[r, p], a[r, q]
    for i in range(3):
        v[i, p], v[i, q] = cos * v[i, p] - sin * v[i, q], sin * v[i, p] + cos * v[i, q]


@compiled
def apply_matrices(
    field: Array, cells: Array, axes: Array, matrices: Array, out: Array, start: int, stop: int
) -> None:
    vector, product = np.empty(3), np.empty(3)
    for voxel in range(start, stop):
        for part in range(field.shape[2]):
            vector[:] = product[:] = 0
            for component in range(field.shape[0]):
                for i in range(3):
                    vector[i] += field[component, voxel, part] * axes[component, i]
            for i in range(3):
                for j in range(3):
                    product[i] += matrices[cells[voxel], i, j] * vector[j]
            for component in range(field.shape[0]):
                total = 0.0
                for i in range(3):
                    total += product[i] * axes[component, i]
                out[component, voxel, part] = total
