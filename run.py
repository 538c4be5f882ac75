"""Set up a private environment in .venv, then run the demo or the tests. Needs only Python.

python run.py demo [options of petmr demo]
python run.py test [options of pytest]
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = Path(os.environ.get("PETMR_VENV", ROOT / ".venv")).absolute()
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(requirement: str) -> None:
    """Install the project, unless this pyproject.toml has already been installed that way."""
    recipe = (ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{requirement}".encode()
    stamp = ENVIRONMENT / f"installed-{hashlib.sha256(recipe).hexdigest()[:16]}"
    if stamp.exists():
        return
    print(f"Installing into {ENVIRONMENT}. This takes a minute or two, once.", file=sys.stderr)
    if not (ENVIRONMENT / "has-pip").exists():
        try:
            venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
        except subprocess.CalledProcessError:
            sys.exit("This Python cannot create environments. On Debian, install python3-venv.")
        (ENVIRONMENT / "has-pip").touch()
    if subprocess.call([str(PYTHON), "-m", "pip", "install", "-q", "-e", requirement], cwd=ROOT):
        sys.exit("The installation failed; pip's messages are above.")
    stamp.touch()


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036  (this script is the first thing that users run)
        sys.exit("petmr-plugins needs Python 3.11 or newer.")
    job, options = sys.argv[1:2], sys.argv[2:]
    if job == ["demo"]:
        install(".")
        return subprocess.call([str(PYTHON), "-m", "petmr_plugins", "demo", *options])
    if job == ["test"]:
        install(".[test]")
        # Two processes; idle BLAS threads of one would spin on the other's core.
        command = [str(PYTHON), "-m", "pytest", "-n", "2", "--dist", "loadfile", *options]
        return subprocess.call(command, cwd=ROOT, env={"OPENBLAS_NUM_THREADS": "1", **os.environ})
    print(__doc__, file=sys.stderr)
    return 2


if __name__ == "__main__":
    sys.exit(main())
