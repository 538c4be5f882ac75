"""From two DICOM folders to a report on what a support from PET does for undersampled MR.

python examples/support_from_dicom.py PET_DIR MR_DIR OUT_DIR
"""

import csv
import shlex
import subprocess
import sys
from pathlib import Path


def petmr(*arguments):
    words = [str(each) for each in arguments]
    print(f"$ petmr {shlex.join(words)}", flush=True)
    if status := subprocess.call([sys.executable, "-m", "petmr_plugins", *words]):
        sys.exit(status)


if len(sys.argv) != 4:
    sys.exit(__doc__)
pet, mr, out = map(Path, sys.argv[1:])

petmr("pair", pet, mr, "-o", out / "pair")

with (out / "pair" / "pairs.csv").open(encoding="utf-8") as table:
    slices = [row["mr_slice"] for row in csv.DictReader(table) if row["pet"] != "absent"]
middle = slices[len(slices) // 2]
petmr("simulate", "--pair", out / "pair", "--slice", middle, "--spokes", 35, "-o", out / "study")

# Zero filling, compressed sensing without PET, the thesis's method, and its general form
priors = "none,tv,prefiltered,support"
petmr("compare", out / "study" / "study.toml", "--priors", priors, "-o", out / "comparison")
