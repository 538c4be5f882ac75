"""Whether the reference objects of github.com/oncoray/suv_computation keep their stated SUV.

python benchmarks/suv.py path/to/suv_computation/DRO
"""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import nibabel
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.suv import suv_in

STATISTICS = {"min": np.min, "med": np.median, "max": np.max}


def figures(series, mask):
    return [f"{statistic(suv_in(series)[mask]):.2f}" for statistic in STATISTICS.values()]


def check(folder, stated, out):
    command = [sys.executable, "-m", "petmr_plugins", "convert", folder / "PT", out]
    run = subprocess.run(command, capture_output=True, text=True)
    if run.returncode:
        return False, run.stderr.strip()
    mask = nibabel.load(folder / "mask" / "DRO_mask.nii.gz").get_fdata().T > 0
    found, remark = figures(out, mask), ", with a warning" * ("warning" in run.stderr.lower())
    if found == stated:
        return True, f"{' '.join(found)}  as stated{remark}"
    try:  # an object's own values may be too coarse for two decimals
        is_kept = found == figures(folder / "PT", mask)
    except (AssertionError, AttributeError):
        is_kept = False
    verdict = "as in the object itself" if is_kept else "WRONG"
    return is_kept, f"{' '.join(found)}  {verdict}, which states {' '.join(stated)}{remark}"


def main(root):
    with (root / "DRO_list.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    failures = 0
    with tempfile.TemporaryDirectory() as scratch:
        for row in rows:
            stated = [row[f"SUV{name}_expected"] for name in STATISTICS]
            is_kept, text = check(root / row["ID"], stated, Path(scratch, row["ID"]))
            failures += not is_kept
            print(row["ID"], text, flush=True)
    return failures


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if len(sys.argv) == 2 else __doc__)
