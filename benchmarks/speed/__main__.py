"""Our speed beside that of the peers, in one run.

cd benchmarks; PETMR_TEST_DATA=... python -m speed [PART...]

The peers are STIR, SIRF, BART, sigpy, mrpro and pynufft. A row names those that are missing, and
fails if a peer that ran computed something else. All of it takes about 20 minutes on two cores.
"""

import argparse
import sys

import petmr_plugins as petmr

from . import joint, mr, pet, scaling, threads, time_of_flight
from .measuring import processor

PARTS = {
    "projector": pet.projector,
    "time-of-flight": time_of_flight.projector,
    "osem": pet.osem,
    "rdp": pet.rdp,
    "cg-sense": mr.cg_sense,
    "normal": mr.normal_operator,
    "paper": joint.paper_iteration,
    "default": joint.default_run,
    "threads": threads.gains,
    "scaling": scaling.tenfold,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
names = parser.parse_args().parts or list(PARTS)
if unknown := set(names) - set(PARTS):
    parser.error(f"no such part: {', '.join(unknown)}")
print(
    f"{processor()}, {petmr.thread_count()} threads\n\n| Work | Ours | Beside it |\n|---|---|---|"
)
is_sound = True
for name in names:
    for row in PARTS[name]():
        print(row, flush=True)
        is_sound &= row.is_sound
sys.exit(0 if is_sound else "The two sides of a row differ by more than it allows.")
