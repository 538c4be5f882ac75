"""The Fourier transform at any set of k-space positions."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...base.arrays import Array
from ...base.threads import thread_count
from ...maths.operators.base import LinearOperator
from ...maths.operators.filtering import padded_length, with_quick_length
from ...model.data.sampling import analyse

NufftFactory: TypeAlias = Callable[[Array, tuple[int, ...]], LinearOperator]


class Fourier(LinearOperator):
    """y_m = Σ_r x_r exp(−2πi k_m · (r − N // 2)) / √(voxels), which is unitary if fully sampled.

    Axes on which the samples are whole k-space steps take an FFT, and the rest take `nufft`.
    """

    def __init__(self, trajectory: Array, shape: tuple[int, ...], nufft: NufftFactory) -> None:
        super().__init__(shape, trajectory.shape[:-1], np.complex64)
        flat = trajectory.reshape(-1, 3)
        self._sampling = sampling = analyse(flat, shape)
        self._make_nufft = nufft
        self._order = sampling.lattice_axes + sampling.free_axes
        self._lattice_shape = tuple(shape[axis] for axis in sampling.lattice_axes)
        self._free_shape = tuple(shape[axis] for axis in sampling.free_axes)
        self._fft_axes = tuple(range(len(self._lattice_shape)))
        self._nufft = nufft(sampling.points, self._free_shape) if sampling.free_axes else None
        self._table_shape = (*self._lattice_shape, len(sampling.points))
        self._has_repeats = bool(np.bincount(sampling.places).max() > 1)
        # A phase on the samples moves the FFT's origin to the centre, without shifting arrays.
        turns = np.zeros(len(flat))
        for axis, size in zip(sampling.lattice_axes, self._lattice_shape, strict=True):
            turns += np.rint(flat[:, axis] * size) * (size // 2) / size
        self._phase = np.exp(2j * np.pi * turns).astype(np.complex64)

    def forward(self, x: Array) -> Array:
        from scipy import fft

        table = x.transpose(self._order)
        if self._nufft:
            table = self._nufft(table)
        table = fft.fftn(table, axes=self._fft_axes, norm="ortho", workers=thread_count())
        return (table.reshape(-1)[self._sampling.places] * self._phase).reshape(self.output_shape)

    def adjoint(self, y: Array) -> Array:
        from scipy import fft

        table = np.zeros(self._table_shape, np.complex64)
        values = y.reshape(-1) * self._phase.conj()
        if self._has_repeats:
            np.add.at(table.reshape(-1), self._sampling.places, values)
        else:
            table.reshape(-1)[self._sampling.places] = values
        table = fft.ifftn(
            table, axes=self._fft_axes, norm="ortho", overwrite_x=True, workers=thread_count()
        )
        x = self._nufft.H(table) if self._nufft else table[..., 0]
        return np.ascontiguousarray(x.transpose(np.argsort(self._order)))

    def transfer(self, extent: tuple[int, ...], is_chosen: Array | None = None) -> Array:
        """The Gram operator as a convolution: its real spectrum (z, y, x), in FFT order. With
        `is_chosen`, which is like the output, that of those samples alone.

        Free axes are at least twice the `extent` of the images that it will serve, so that their
        circular convolution is exact once they are padded with zeros (Wajer and Pruessmann, ISMRM
        2001). A uniformly sampled lattice axis has length 1: it needs no transform at all. Another
        may be padded too, where that is quicker.
        """
        from scipy import fft

        places = self._sampling.places[... if is_chosen is None else is_chosen.reshape(-1)]
        counts = np.bincount(places, minlength=math.prod(self._table_shape))
        density = counts.reshape(self._table_shape).astype(np.float32)
        for axis in self._fft_axes:
            first = density.take([0], axis)
            if (density == first).all():
                density = first
            else:
                density = with_quick_length(density, axis, extent[self._order[axis]])
        if not self._nufft:
            return density[..., 0]
        padded = tuple(padded_length(extent[axis]) for axis in self._sampling.free_axes)
        spread = self._make_nufft(self._sampling.points, padded).H(density)
        spread *= math.sqrt(math.prod(padded)) / math.prod(self._free_shape)
        axes = tuple(range(-len(padded), 0))
        spectrum = fft.fftn(fft.ifftshift(spread, axes), axes=axes, workers=thread_count()).real
        return np.ascontiguousarray(spectrum.transpose(np.argsort(self._order)))
