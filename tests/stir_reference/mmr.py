"""STIR's reading of mMR files, through SIRF. As a script, it stores that of the synthetic ones.

python -m tests.stir_reference.mmr
"""

import hashlib
import json
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

from tests import mmr

STORED = Path(__file__).with_name("mmr.json")
WINDOW_S = (0.01, 0.04)
LAYOUTS = {"span 11": (11, 60), "span 1": (1, 7)}


def digest(counts):
    """Of every bin of a sinogram (view, bin, plane)."""
    places = np.flatnonzero(counts)
    return hashlib.sha256(np.array([places, counts.flat[places]], "<i8").tobytes()).hexdigest()


def sample(values):
    return values.flat[np.random.default_rng(0).integers(values.size, size=150)].tolist()


def _ours(data):
    import petmr_sirf

    return petmr_sirf.from_sirf(data, patient_position="HFS").array


def _template(pet, span, max_ring_difference):
    return pet.AcquisitionData("Siemens_mMR", span=span, max_ring_diff=max_ring_difference)


def histogram(pet, header, layout, window_s, events="prompts"):
    unlister = pet.ListmodeToSinograms()
    unlister.set_input(pet.ListmodeData(str(header)))
    unlister.set_output_prefix("unlisted")
    unlister.set_template(_template(pet, *layout))
    unlister.set_time_interval(*window_s)
    if events == "delayeds":
        unlister.flag_off("store_prompts")
        unlister.flag_on("store_delayeds")
    unlister.set_up()
    unlister.process()
    return _ours(unlister.get_output())


def efficiencies(pet, header, layout):
    ones = _template(pet, *layout).get_uniform_copy(1)
    model = pet.AcquisitionSensitivityModel(str(header))
    model.set_up(ones)
    return _ours(model.forward(ones))


def main():
    import sirf.STIR as pet

    with tempfile.TemporaryDirectory() as name, chdir(name):
        folder = Path(name)
        events, norm = mmr.write_list_mode(folder, mmr.random_words()), mmr.write_norm(folder)
        sinograms = pet.AcquisitionData(str(mmr.write_sinograms(folder, mmr.random_sinograms())))
        stored = {"sinogram": digest(_ours(sinograms))}
        for name, layout in LAYOUTS.items():
            stored[name] = {
                kind: digest(histogram(pet, events, layout, WINDOW_S, kind))
                for kind in ("prompts", "delayeds")
            }
            stored[name]["norm"] = np.round(sample(efficiencies(pet, norm, layout)), 5).tolist()
    STORED.write_text(json.dumps(stored) + "\n")


if __name__ == "__main__":
    main()
