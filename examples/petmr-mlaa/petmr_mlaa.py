"""Joint estimation of activity and attenuation, for a head whose μ-map lacks the skull."""

from collections.abc import Iterator

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from scipy import ndimage
from scipy.sparse import linalg

import petmr_plugins as petmr

LEAST_TISSUE_MU = 0.08  # in 1/cm, just under fat


class Mlaa(petmr.Solver):
    """MLAA for the skull. The first PET channel has μ = μ₀ + θ b, with one unknown θ in [0, 1].

    μ₀ is the given map. b raises it to bone where the images are dark, in a shell under the skin.
    Elsewhere μ is known, which fixes the scale. The prompts y have the mean ȳ = A(μ) λ + r.
    With the line integrals l of b, and the weights w = 1 / ȳ of a pilot image λ₀:

        g = l A λ₀                     the counts that the skull takes, −∂ȳ/∂θ
        z = argmin Σ w (g − A z)²      the change of activity that mimics it
        h = g − A z                    what no activity explains
        repeat
            λ ← MAP-EM passes, with μ fixed
            θ ← θ + Σ w h (ȳ − y) / Σ w h²

    With z = 0 this alternates as Nuyts et al. do (IEEE Trans. Med. Imaging 18, 393, 1999).
    Without time of flight that creeps, and takes noise in cold tissue for bone, since λ cannot
    be negative. Here z can be, so θ follows only what is inconsistent in the data.
    """

    needs = petmr.Reweighted
    by_request = True

    iterations: PositiveInt = 12
    """Rounds over all channels, each with one update of μ."""
    steps: PositiveInt = 2
    """MAP-EM passes for PET, and conjugate-gradient steps for MR, each round."""
    mimic_steps: PositiveInt = 40
    """Least-squares steps that find z. Too few leave cross-talk."""
    bone_mu: PositiveFloat = 0.15
    """The most that μ may rise to, in 1/cm."""
    shell_mm: tuple[NonNegativeFloat, PositiveFloat] = (4, 22)
    """The least and the greatest depth of bone under the skin."""
    dark: PositiveFloat = 0.5
    """Under this fraction of bright tissue a voxel may be partly bone; under half of it, wholly."""

    def iterate(
        self, study: petmr.Study, prior: petmr.Reweighted, start: petmr.State
    ) -> Iterator[petmr.State]:
        channels, images = dict(study.channels), petmr.first_images(study, start)
        pet = next((name for name in channels if channels[name].modality == "pet"), "")
        if not pet or channels[pet].parts is None or channels[pet].parts.mu_map is None:
            raise petmr.InputError("mlaa needs a first PET channel with parts and a mu_map.")
        given, given_mu = channels[pet], channels[pet].parts.mu_map
        skull = self.possible_skull(study, given)

        def with_skull(share: float) -> petmr.Channel:
            mu = petmr.Image(given_mu.array + share * skull, given_mu.grid, given_mu.unit)
            return given.with_parts(mu_map=mu)

        gain = self.gain(given, np.log(given.parts.attenuation / with_skull(1).parts.attenuation))
        share = float(start.memory.get("share", 0))
        channels[pet] = with_skull(share)
        while True:
            for name, channel in channels.items():
                penalty = prior.penalty(study, images, name)
                images[name] = channel.step(images[name], penalty, self.steps)
            excess = channels[pet].operator(images[pet]) + given.noise.background - given.data
            share = float(np.clip(share + np.sum(gain * excess, dtype=float), 0, 1))
            channels[pet] = with_skull(share)
            extras, memory = {"mu": channels[pet].parts.mu_map}, {"share": share}
            misfit = {pet: channels[pet].misfit(images[pet])}
            yield petmr.State(dict(images), extras=extras, misfit=misfit, memory=memory)

    def possible_skull(self, study: petmr.Study, pet: petmr.Channel) -> petmr.Array:
        """b, on the grid of the μ-map. Bone is cold in PET and dark in MR."""
        mu, grid = pet.parts.mu_map.array, pet.parts.mu_map.grid

        def scaled(image: petmr.Image) -> petmr.Array:
            return petmr.resample(image.magnitude(), grid).array / image.intensity

        pilots = [petmr.Image(each.pilot(), each.grid) for each in study.channels.values()]
        brightness = np.mean([scaled(each) for each in (*pilots, *study.guides.values())], axis=0)
        # The map may hold coils and the table too: the head is the piece with the signal.
        pieces, _ = ndimage.label(mu > LEAST_TISSUE_MU / 2)
        head = pieces == np.bincount(pieces.ravel(), (brightness * (pieces > 0)).ravel()).argmax()
        depth = ndimage.distance_transform_edt(head, grid.voxel_size_mm)
        shell = (self.shell_mm[0] < depth) & (depth < self.shell_mm[1]) & (mu > LEAST_TISSUE_MU)
        darkness = np.clip(2 - 2 * brightness / self.dark, 0, 1)
        return (shell * darkness * np.maximum(self.bone_mu - mu, 0)).astype(np.float32)

    def gain(self, pet: petmr.Channel, lines: petmr.Array) -> petmr.Array:
        """w h / Σ w h²: how far one count too many in each bin of ȳ moves θ."""
        trues = pet.operator(pet.pilot())
        mean = trues + pet.noise.background
        root_weights = np.maximum(mean, mean.mean() / 100) ** -0.5  # empty bins must not dominate
        model, taken = petmr.Diagonal(root_weights) @ pet.operator, root_weights * lines * trues
        curvature = model.gram(np.ones(pet.grid.shape, np.float32))  # it preconditions z
        model = model @ petmr.Diagonal(np.where(curvature > 0, curvature, np.inf) ** -0.5)
        matrix = linalg.LinearOperator(
            (taken.size, pet.support.size),
            matvec=lambda image: model(image.reshape(pet.grid.shape)).ravel(),
            rmatvec=lambda bins: model.H(bins.reshape(taken.shape)).ravel(),
            dtype=np.float32,
        )
        mimic = linalg.lsqr(matrix, taken.ravel(), iter_lim=self.mimic_steps)[0]
        unexplained = taken - model(mimic.reshape(pet.grid.shape))
        return root_weights * unexplained / (np.sum(unexplained**2) or 1)


@petmr.hookimpl
def petmr_solvers() -> list[petmr.Plugin]:
    return [petmr.Plugin("mlaa", Mlaa)]
