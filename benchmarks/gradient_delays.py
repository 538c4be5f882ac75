"""Estimated gradient delays against BART's, on the phantom of github.com/mrirecon/sms-nlinv.

python benchmarks/gradient_delays.py path/to/sms-nlinv

The misfit is what 30 steps of CG-SENSE leave of the data, without and with the correction.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import petmr_plugins as petmr

SAMPLES = 384
SCANS = {"Figure_6": 29, "Supporting_Figure_S3": 69}
GEOMETRY = {"shape": [1, SAMPLES, SAMPLES], "voxel_size_mm": [5, 1, 1], "orientation": "SPL"}


def bart(*words):
    command = ["bart", *map(str, words)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def misfit(channel):
    image = channel.step(channel.blank(), count=30)
    return np.linalg.norm(channel.operator(image) - channel.data) / np.linalg.norm(channel.data)


def compare(scan, spokes, scratch):
    trajectory, data = scratch / "trajectory", scratch / "data"
    bart("traj", "-r", "-D", "-x", SAMPLES, "-y", spokes, trajectory)
    bart("reshape", 7, 1, SAMPLES, spokes, scan, data)
    kspace = petmr.read(f"{data}.cfl", GEOMETRY | {"trajectory": f"{trajectory}.cfl"})
    before, after = (petmr.mr_channel(kspace, gradient_delays=how) for how in ("none", "auto"))
    ours = np.array(re.search(r"delays: \[(.*?)\]", after.description)[1].split(","), float)
    print(f"{scan.name}: {ours}, misfit {misfit(before):.2%} to {misfit(after):.2%}")
    for flags in ([], ["-R"]):
        theirs = np.array(bart("estdelay", *flags, trajectory, data).split(":"), float)
        left = misfit(petmr.mr_channel(kspace, gradient_delays=theirs))
        gap = np.abs(ours - theirs).max()
        print(f"  estdelay {''.join(flags):2} {theirs.round(3)}, {gap:.3f} away, misfit {left:.2%}")


def main(root):
    with tempfile.TemporaryDirectory() as scratch:
        for folder, spokes in SCANS.items():
            for side in ("bottom", "top"):
                compare(root / folder / f"kMB1_{side}_SP{spokes}", spokes, Path(scratch))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
