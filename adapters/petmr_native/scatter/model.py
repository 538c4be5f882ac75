"""Scatter, as a model of a PET channel."""

import numpy as np

import petmr_plugins as petmr


class Scatter(petmr.ChannelModel):
    """Estimates the scatter from the counts and the μ-map, unless the channel has one by then.

    A channel's ``scatter = "native"`` is short for this model, after any others.
    """

    modalities = ("pet",)
    needs_mu_map = True

    backend: str = "native"
    """Whose estimate: that of any backend which has one, such as "stir"."""

    @property
    def thread_safe(self) -> bool:  # type: ignore[override]
        return petmr.is_thread_safe(self._engine())

    def check(self, data: petmr.Sinogram) -> None:  # type: ignore[override]
        self._engine()
        if data.scan.energy_window_kev is None:
            raise petmr.InputError("scatter depends on the energy window. Set energy_window_kev.")
        if data.geometry.tof_bins > 1:
            raise petmr.InputError(
                "scatter cannot be estimated with time of flight. Give it as a file."
            )

    def correct(self, parts: petmr.PetParts) -> petmr.PetParts:
        if parts.scatter is not None or parts.background is not None:
            return parts
        if parts.mu_map is None or parts.attenuation is None:
            raise petmr.InputError("scatter needs the attenuation. Put it before the other models.")
        survival, randoms, norm = parts.attenuation, parts.randoms, parts.efficiencies
        if randoms is None:
            petmr.warn(
                "scatter is fitted to the tails with no randoms known, so it takes those in too."
            )
            randoms = np.zeros_like(survival)
        norm = np.ones_like(survival) if norm is None else norm
        scatter = self._engine().scatter(parts.prompts, randoms, norm, survival, parts.mu_map)
        how = f"estimated by backend '{self.backend}'"
        return parts.replace(scatter=scatter, corrections={"scatter": how})

    def _engine(self) -> petmr.ScatterBackend:
        return petmr.get_backend(self.backend, petmr.ScatterBackend)
