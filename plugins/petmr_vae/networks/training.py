"""The loss of one example. It reads the true images alone, and none of the data."""

import math
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

import petmr_plugins as petmr
from petmr_plugins import Array

from .. import canvas
from ..settings import VaeSettings
from .autoencoder import NOISE_RANGES, Autoencoder, standardising

_CROPS, _CROP_PIXELS = 3, 64
_LOG_GAINS = (-0.25, 0.2)
_ABSENT_SHARE, _CUT_SHARE = 0.08, 0.06
"""How often each modality is left out, and how often its field of view ends within the crop."""
_JITTER_PIXELS = 3
_LESIONS, _LESION_PIXELS, _BODY = 3, (2.5, 7), 0.15
_MR_LESION_SHARE, _BRIGHT_SHARE, _MOST_GAIN = 0.75, 0.65, (5, 2.2)

_pairs: WeakKeyDictionary[petmr.Example, dict[str, tuple[Array, list[int]]]] = WeakKeyDictionary()


def loss(network: Autoencoder, example: petmr.Example, rng: np.random.Generator) -> Tensor:
    """For each pixel,  Σ_k (G_k(z) − x_k)² / (2 σ_k) + β divergence,  with z from the posterior.

    σ_k is the noise that the encoder saw, or 1. Dividing by it, and not by its square, keeps the
    errors of all noise levels about equal.
    """
    model, device = network.model, next(network.parameters()).device
    drawn, levels, order, marked = _drawn(model, example, rng)
    planes, noise = (torch.from_numpy(each).to(device) for each in (drawn, levels))
    if model.code == "global":
        mean, deviation = (each[order] for each in standardising(planes))
        planes = (planes - mean) / deviation
    seen = planes + model.denoising * noise.nan_to_num(posinf=0) * torch.randn_like(planes)[order]
    posterior, divergence = network.encode(seen, noise)
    decoded = network.decode(posterior.sample(torch.randn_like(posterior.mean)[order]))
    weights = torch.tensor([model.pet_weight, 1], device=device)[:, None, None] / (2 * noise)
    total = torch.sum(weights * (decoded - planes) ** 2) + model.beta * divergence.sum()
    if model.isolation:
        cross_talk = weights[0] * (decoded[-1] - decoded[0]) ** 2
        total = total + model.isolation * cross_talk[1 - marked].sum()
    return total / planes[:, 0].numel()


def _drawn(
    model: VaeSettings, example: petmr.Example, rng: np.random.Generator
) -> tuple[Array, Array, list[int], int]:
    """Planes, their noise levels, whose noise each takes, and the modality that has lesions."""
    known = _pairs.setdefault(example, {})
    if model.code not in known:
        known[model.code] = _pair(example, model.code)
    pair, axes = known[model.code]
    if model.code == "spatial":
        drawn = [_crop(_plane(pair, int(rng.choice(axes)), rng), rng) for _ in range(_CROPS)]
    else:
        drawn = [_jittered(_plane(pair, 0, rng), rng)]
    levels = [_noise_levels(each, rng, is_noisy=model.denoising) for each in drawn]
    # A twin of the first plane differs in nothing but its lesions, not even in its noise.
    order, marked = list(range(len(drawn))), 0
    if model.isolation:
        marked = int(rng.random() < _MR_LESION_SHARE)
        drawn, order = [*drawn, _with_lesions(drawn[0], marked, rng)], [*order, 0]
    return np.nan_to_num(drawn), np.stack(levels)[order], order, marked


def _pair(example: petmr.Example, code: str) -> tuple[Array, list[int]]:
    """(modality, z, y, x) at unit intensity and NaN where absent, and the axes to slice across."""
    images = []
    for modality in ("pet", "mr"):
        name = next(n for n, c in example.study.channels.items() if c.modality == modality)
        images.append(petmr.Image(example.targets[name], example.study.channels[name].grid))
    body = canvas.body_of(images)
    grid = (canvas.around if code == "spatial" else canvas.field)(body, images[1].grid)
    outside = np.nan if code == "spatial" else 0
    pair = [petmr.resample(each, grid, outside=outside).array / each.intensity for each in images]
    return np.stack(pair), grid.slicing_axes()


def _plane(pair: Array, axis: int, rng: np.random.Generator) -> Array:
    return pair.take(rng.integers(pair.shape[1 + axis]), 1 + axis)


def _crop(plane: Array, rng: np.random.Generator) -> Array:
    """Anywhere, turned, mirrored, and with each modality a little brighter or darker."""
    plane = np.rot90(plane, int(rng.integers(4)), (1, 2))[:, :: rng.choice((1, -1))]
    plane = np.pad(plane, [(0, 0), *((0, max(0, _CROP_PIXELS - n)) for n in plane.shape[1:])])
    row, column = rng.integers(np.array(plane.shape[1:]) - _CROP_PIXELS + 1)
    gains = np.exp(rng.uniform(*_LOG_GAINS, (2, 1, 1))).astype(np.float32)
    return gains * plane[:, row : row + _CROP_PIXELS, column : column + _CROP_PIXELS]


def _jittered(plane: Array, rng: np.random.Generator) -> Array:
    """Shifted a little, and mirrored from left to right."""
    shifts = rng.integers(-_JITTER_PIXELS, _JITTER_PIXELS + 1, 2)
    return np.roll(plane[..., :: rng.choice((1, -1))], tuple(shifts), (1, 2))


def _with_lesions(plane: Array, modality: int, rng: np.random.Generator) -> Array:
    """Ellipses of the body, made brighter or darker in one modality."""
    plane, places = plane.copy(), np.moveaxis(np.indices(plane.shape[1:]), 0, -1)
    body = places[np.nan_to_num(plane).min(axis=0) > _BODY]
    for centre in rng.choice(body, _LESIONS) if len(body) else ():
        radii = rng.uniform(*_LESION_PIXELS) * rng.uniform(0.8, 1.25, 2)
        depth = (1 - np.linalg.norm((places - centre) / radii, axis=-1)) * radii.mean()
        is_bright = rng.random() < _BRIGHT_SHARE
        gain = rng.uniform(1.15, _MOST_GAIN[modality]) if is_bright else rng.uniform(0, 0.6)
        plane[modality] *= 1 + (gain - 1) * depth.clip(0, 1)
    return plane


def _noise_levels(plane: Array, rng: np.random.Generator, *, is_noisy: bool) -> Array:
    levels = np.ones_like(plane)
    for level, (low, high) in zip(levels, NOISE_RANGES, strict=True):
        level *= math.exp(rng.uniform(math.log(low), math.log(high))) if is_noisy else 1
    missing, chance = levels[rng.integers(2)], rng.random() / 2
    if chance < _ABSENT_SHARE:
        missing[:] = np.inf
    elif chance < _ABSENT_SHARE + _CUT_SHARE and len(missing) == _CROP_PIXELS:
        np.rot90(missing, int(rng.integers(4)))[: rng.integers(len(missing))] = np.inf
    levels[np.isnan(plane)] = np.inf
    return levels
