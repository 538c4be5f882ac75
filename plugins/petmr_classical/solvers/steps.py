"""Where the solvers start, what they keep to, and the step sizes that the operators imply."""

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import Array, Images

_SMOOTHING_VOXELS, _FLOOR = 1.5, 1e-3


def feasible_start(study: petmr.Study, start: petmr.State) -> dict[str, Array]:
    given = {name: feasible(study.channels[name], x) for name, x in start.images.items()}
    return petmr.first_images(study, petmr.State(given))


def feasible(channel: petmr.Channel, image: Array) -> Array:
    """Zero where the data sees nothing, and for PET never negative."""
    return (image.clip(0) if channel.modality == "pet" else image) * channel.support


def sensitivity(channel: petmr.Channel) -> Array:
    return channel.operator.H(np.ones(channel.data.shape, np.float32))


def gaussian_bound(channel: petmr.Channel) -> float:
    """The Lipschitz constant of an MR channel's gradient."""
    if not isinstance(channel.noise, petmr.Gaussian):
        raise petmr.InputError("this solver needs Poisson or Gaussian noise. Choose another.")
    return petmr.squared_norm(channel.operator) / channel.noise.std**2


def typical(channel: petmr.Channel, image: Array) -> Array:
    """A PET image without its noise and its zeros, where a multiplicative step would stall."""
    blur = petmr.GaussianBlur(channel.grid, _SMOOTHING_VOXELS * channel.grid.voxel_size_mm.min())
    return blur.smooth(image) + np.float32(_FLOOR * channel.intensity)


def metrics(study: petmr.Study, prior: object, images: Images) -> dict[str, Array]:
    """For each channel, a diagonal that stands in for the objective's Hessian: EM's for PET, a
    bound for MR, and the prior's own if it is `Separable`."""
    found = {}
    for name, channel in study.channels.items():
        image = images[name]
        if channel.modality == "pet":
            image = typical(channel, image)
            found[name] = np.where(channel.support, sensitivity(channel) / image, channel.curvature)
        else:
            found[name] = np.full(image.shape, gaussian_bound(channel), np.float32)
        if isinstance(prior, petmr.Separable):
            found[name] = found[name] + prior.term(study, name).hessian_diagonal(image)
    return found


def gradients(
    study: petmr.Study, prior: petmr.Differentiable | None, images: Images
) -> tuple[float, dict[str, Array]]:
    """The data terms, with the prior if one is given: their sum and its gradient."""
    total, slopes = 0.0, {}
    for name, channel in study.channels.items():
        total += channel.misfit(images[name])
        slopes[name] = channel.gradient(images[name])
    if prior is None:
        return total, slopes
    extra = prior.gradient(study, images)
    return total + prior.value(study, images), {name: slopes[name] + extra[name] for name in slopes}
