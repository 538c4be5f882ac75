"""Our adapters beside STIR and SIRF themselves. Needs both toolkits.

python benchmarks/toolkits.py agreement STUDY     OSEM through each backend, against native
python benchmarks/toolkits.py overhead SINOGRAM   an adapter's time, against the toolkit's own
python benchmarks/toolkits.py swap                a SIRF EM loop on mMR data, with each model
"""

import argparse
from functools import partial
from typing import Any

import numpy as np

import petmr_plugins as petmr
import petmr_sirf
import petmr_stir
from petmr_sirf.containers import import_sirf
from petmr_stir.containers import import_stir
from speed.measuring import distance, full_mmr, off_centre_ellipsoid, timed


def agreement(study_file: str, iterations: int) -> None:
    solver, images = petmr.get_solver("separate", {"iterations": iterations}), {}
    for backend in ("native", "stir", "sirf"):
        overrides = {"channels.pet.backend": backend, "channels.pet.patient_position": "HFS"}
        study = petmr.load_study(study_file, channels=["pet"], overrides=overrides)
        images[backend] = petmr.reconstruct(study, "none", solver)["pet"]
        native = images["native"]
        brain = petmr.GaussianBlur(native.grid, 12)(native.array) > native.intensity / 2
        gap = distance(images[backend].array, native.array, brain)
        print(
            f"{backend}: {gap:.2%} from native over the brain, after {iterations} passes",
            flush=True,
        )


def overhead(sinogram_file: str) -> None:
    """Best of three, with the matrix already cached: the toolkit at its fastest."""
    stir, pet = import_stir(), import_sirf()
    sinogram = petmr.read(sinogram_file, {"patient_position": "HFS"})
    image = off_centre_ellipsoid(sinogram.geometry.grid())

    data, volume = petmr_stir.to_stir(sinogram), petmr_stir.to_stir(image)
    pair = stir.ProjectorByBinPairUsingProjMatrixByBin(stir.ProjMatrixByBinUsingRayTracing())
    by_stir = petmr_stir.channel_from_stir(data, pair, volume).operator
    acquisition, picture = petmr_sirf.to_sirf(sinogram), petmr_sirf.to_sirf(image)
    model = pet.AcquisitionModelUsingRayTracingMatrix()
    model.set_up(acquisition, picture)
    by_sirf = petmr_sirf.channel_from_sirf(model, acquisition).operator
    for label, theirs, ours in (
        (
            "STIR forward",
            partial(pair.get_forward_projector().forward_project, data, volume),
            partial(by_stir, image.array),
        ),
        (
            "STIR back",
            partial(pair.get_back_projector().back_project, volume.clone(), data),
            partial(by_stir.H, sinogram.array),
        ),
        ("SIRF forward", partial(model.forward, picture), partial(by_sirf, image.array)),
        ("SIRF back", partial(model.backward, acquisition), partial(by_sirf.H, sinogram.array)),
    ):
        own, adapted = np.min([[timed(theirs)[0], timed(ours)[0]] for _ in range(3)], axis=0)
        print(
            f"{label}: {own:.2f} s alone, {adapted:.2f} s adapted ({adapted / own - 1:+.1%})",
            flush=True,
        )


def em_loop(model: Any, prompts: Any, image: Any, subsets: int, updates: int) -> Any:
    """As SIRF users write it, on the first of `subsets` subsets."""
    model.set_up(prompts, image)
    model.num_subsets = subsets
    sensitivity = model.backward(prompts.get_uniform_copy(1)).maximum(1e-6)
    for _ in range(updates):
        image = image * model.backward(prompts / model.forward(image).maximum(1e-6)) / sensitivity
    return image


def swap(subsets: int, updates: int) -> None:
    pet, geometry = import_sirf(), full_mmr()
    truth = off_centre_ellipsoid(geometry.grid())
    projector = petmr.pet_projector(geometry, truth.grid)
    projector.subset(slice(0, 1)).gram(truth.array)  # compiles
    means = projector(truth.array)
    counts = np.random.default_rng(0).poisson(means * (3e8 / means.sum(dtype=float)))
    prompts = petmr_sirf.to_sirf(petmr.Sinogram(counts, geometry))
    del means, counts
    start = petmr_sirf.to_sirf(truth).get_uniform_copy(1)
    (ours, image), (theirs, reference) = (
        timed(em_loop, model, prompts, start, subsets, updates)
        for model in (
            petmr_sirf.NativeAcquisitionModel(),
            pet.AcquisitionModelUsingRayTracingMatrix(),
        )
    )
    gap = distance(image.as_array(), reference.as_array(), truth.array > 0.5)
    print(f"SIRF's model {theirs:.0f} s, ours {ours:.1f} s: {theirs / ours:.0f} times faster")
    print(f"the images differ by {gap:.2%} over the object")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("job", choices=["agreement", "overhead", "swap"])
    parser.add_argument("path", nargs="?")
    parser.add_argument("--iterations", type=int, default=1)
    parser.add_argument("--subsets", type=int, default=1)
    arguments = parser.parse_args()
    if (arguments.path is None) != (arguments.job == "swap"):
        parser.error("agreement and overhead take a file, and swap takes none")
    import_stir().Verbosity.set(0)
    import_sirf().set_verbosity(0)
    import_sirf().AcquisitionData.set_storage_scheme("memory")
    if arguments.job == "agreement":
        agreement(arguments.path, arguments.iterations)
    elif arguments.job == "overhead":
        overhead(arguments.path)
    else:
        swap(arguments.subsets, arguments.iterations)


if __name__ == "__main__":
    main()
