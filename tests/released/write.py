"""Writes the archive. Run it with release 0.1.0 installed, and never with a later one:

python -P tests/released/write.py
"""

import os
import signal
import sys
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

import petmr_plugins as petmr
from petmr_plugins import checkpoints
from petmr_plugins.cli.main import main
from petmr_plugins.listening import Quiet
from petmr_plugins.plugins.discovery import Candidate
from petmr_plugins.plugins.registry import registry

sys.path.insert(0, str(Path(__file__).parents[2]))
from tests import mmr, phantoms
from tests.released import ARCHIVE, PLACEHOLDER, TRAINING

RAW_STUDY = """\
[channels.pet]
modality = "pet"
data = "scan.l.hdr"
norm = "norm.n.hdr"
mu_map = "mu_map.nii.gz"
max_ring_difference = 5
view_mashing = 6
bins = 160
voxel_size_mm = [16.25, 8, 8]

[solver]
iterations = 4
"""


def run(*words):
    with suppress(SystemExit):
        main(list(words))


def prepared_study(folder):
    folder.mkdir()
    for name, content in phantoms.scan()[0].items():
        petmr.write(content, folder / name)
    (folder / "study.toml").write_text(phantoms.STUDY_FILE + "\n[solver]\niterations = 4\n")


def raw_study(folder):
    """List mode with singles, and a norm with a calibration: all that 0.1.0 left unused."""
    folder.mkdir()
    rng, count = np.random.default_rng(0), 20_000
    bins = np.rint(172 + 22 * rng.uniform(-1, 1, (2, count)).mean(axis=0) * 1.4).astype(int)
    prompts = mmr.PROMPT + mmr.address(
        rng.integers(0, 64, count), rng.integers(0, 252, count), bins
    )
    randoms = mmr.address(*(rng.integers(0, size, (2, 3000)) for size in (64, 252, 344)))
    events = np.r_[prompts, mmr.PROMPT + randoms[0], randoms[1]]
    mmr.write_list_mode(folder, np.r_[mmr.TIME, mmr.singles_words(8e4), events, mmr.TIME + 9999])
    mmr.write_norm(folder, seed=None, calibrated=True)
    grid = petmr.Grid.centred((9, 24, 24), (32, 8, 8))
    radius = np.linalg.norm(grid.positions()[..., :2], axis=-1)
    petmr.write(petmr.Image(0.096 * (radius < 64), grid), folder / "mu_map.nii.gz")
    (folder / "study.toml").write_text(RAW_STUDY)


class Interrupter:
    @staticmethod
    @petmr.hookimpl
    def petmr_iteration(progress):
        if progress.iteration == 2:
            os.kill(os.getpid(), signal.SIGINT)


class StopsInTheSecondEpoch(Quiet):
    def stage(self, name, total=None):
        if name.startswith("Epoch 2"):
            raise KeyboardInterrupt


def everything():
    prepared_study(Path("prepared"))
    raw_study(Path("raw"))
    for name in ("prepared", "raw"):
        run("recon", f"{name}/study.toml", "-o", f"{name}-result")
    sizes = ("--set", "probe.sizes_mm=12", "--set", "probe.contrasts=1", "--set", "probe.repeats=1")
    run("probe", "prepared/study.toml", "-o", "probe", *sizes)
    run("sweep", "prepared/study.toml", "--priors", "quadratic", "-o", "sweep", "--workers", "1")
    run("simulate", "--thin", "prepared/study.toml", "--dose", "0.5", "-o", "thinned")
    Path("prepared/other.toml").write_text(phantoms.STUDY_FILE.replace("= 5", "= 6"))
    sources = ["prepared/study.toml", "prepared/other.toml"]
    petmr.train("fbsem-net", sources, "trained", TRAINING | {"acceleration": 1})
    with suppress(KeyboardInterrupt):
        stopping = {"listener": StopsInTheSecondEpoch()}
        petmr.train(
            "fbsem-net", sources, "half-trained", TRAINING | {"acceleration": 1}, **stopping
        )
    own = (
        "--prior",
        "fbsem-net",
        "--set",
        f"prior.weights={Path.cwd()}/trained/weights.safetensors",
    )
    run("recon", "prepared/study.toml", "-o", "learned-result", "--channels", "pet", *own)
    checkpoints._WORK_PER_WRITE = -1
    registry().add(Candidate("interrupter", "interrupter", "1", lambda: Interrupter))
    for name in ("prepared", "raw"):
        run("recon", f"{name}/study.toml", "-o", f"{name}-interrupted")


def is_kept(path):
    """Pages and pictures are never read back. Of a thinned study, the recipe and counts do."""
    if path.parts[0] == "thinned":
        return path.name in ("simulation.json", "study.toml", "pet-data.s")
    return path.is_file() and path.suffix not in (".html", ".png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        everything()
        with zipfile.ZipFile(ARCHIVE, "w", zipfile.ZIP_LZMA) as archive:
            for path in filter(is_kept, sorted(Path().rglob("*"))):
                content = path.read_bytes()
                if path.suffix in (".json", ".toml", ".csv", ".md"):
                    content = content.replace(folder.encode(), PLACEHOLDER.encode())
                archive.writestr(path.as_posix(), content)
