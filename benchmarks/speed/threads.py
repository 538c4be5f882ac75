"""What the further threads gain, beside what this machine lets them gain."""

import os
from itertools import islice
from unittest import mock

import numpy as np

import petmr_plugins as petmr

from . import mr, pet
from .measuring import Row, brain_study, distance, full_mmr, off_centre_ellipsoid, timed


def beside_one_thread(name, work, turns):
    """The thread counts take turns, as a shared machine's speed drifts."""
    work()  # compiles
    times = []
    for _ in range(turns):
        seconds, result = timed(work)
        with mock.patch.dict(os.environ, PETMR_THREADS="1"):
            alone, reference = timed(work)
        times.append((seconds, alone))
    seconds, alone = np.median(times, axis=0)
    row = Row(name, seconds)
    row.beside("One thread", alone, distance(result, reference), 1e-5)
    return row


def gains():
    threads = petmr.thread_count()
    yield beside_one_thread("Arithmetic in registers alone", lambda: pet.spin(threads), 7)

    geometry = full_mmr()
    image = off_centre_ellipsoid(geometry.grid())
    projector = petmr.pet_projector(geometry, image.grid).subset(slice(0, None, 3))
    name = "A third of the mMR's views, forward plus back"
    yield beside_one_thread(name, lambda: projector.gram(image.array), 5)

    (trajectory, maps, _), *_ = mr.problem(is_radial=True)
    gram = petmr.mr_encoding(trajectory, maps).gram
    yield beside_one_thread("The radial normal operator", lambda: gram(maps[0]), 31)

    study = petmr.load_study(brain_study() / "study.toml")
    prior, solver = petmr.get_prior("mutual-quadratic"), petmr.get_solver("reweighted")

    def rounds():
        *_, state = islice(solver.iterate(study, prior, petmr.State({})), 2)
        return np.concatenate([image.ravel() / abs(image).max() for image in state.images.values()])

    yield beside_one_thread("Two joint rounds of `brain_study`", rounds, 5)
