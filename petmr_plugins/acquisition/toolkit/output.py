"""Holding back what a toolkit prints, and showing it if the toolkit ends the process."""

import atexit
import ctypes
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

# An error in one of STIR's threads aborts the process, and no Python runs after that. So a second
# process waits for this one to end. The log, its descriptor 1, is empty between calls.
_WITNESS = """
import os
os.read(0, 1)
os.lseek(1, 0, 0)
name, _, words = open(1, "rb").read().partition(b"\\n")
if name:
    words = words.replace(b"\\0", b"").strip()[-4000:]
    said = b"Its last words:\\n" + words if words else b"It gave no reason."
    os.write(2, b"\\npetmr: Python ended during a call to %s. %s\\n" % (name, said))
    os.write(2, b"Check that the objects given to it are complete and made for the same data, "
                b"and that memory suffices.\\n")
"""


class _Log:
    """A nameless file for the toolkit's standard error, and its witness."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._witness: subprocess.Popen[bytes] | None = None
        with suppress(OSError):  # where no process may be started, the toolkit can still run
            self._witness = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _WITNESS],
                stdin=subprocess.PIPE,
                stdout=self.file,
                stderr=_lasting_stderr(),
                start_new_session=True,  # out of the reach of Ctrl-C
            )
        atexit.register(self._close)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._disown)

    def since(self, start: int) -> str:
        _flush()
        self.file.seek(start)
        return self.file.read().decode(errors="replace")

    def _disown(self) -> None:
        _log.cache_clear()
        self.file.close()
        if self._witness and self._witness.stdin:
            self._witness.stdin.close()
            self._witness.poll()  # finds that it is no child of this process, and so lets it go

    def _close(self) -> None:
        self.file.close()
        if self._witness and self._witness.stdin:
            self._witness.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                self._witness.wait(1)


@cache
def _log() -> _Log:
    return _Log()


@contextmanager
def held_back(name: str) -> Iterator[Callable[[], str]]:
    """Mute the process, and give a function that returns its standard error since then.

    Some of STIR's messages ignore its verbosity, and none passes through Python.
    """
    log = _log()
    with log.lock:
        _flush()
        start = log.file.tell()
        log.file.write(f"{name}\n".encode())
        first_word = log.file.tell()
        originals = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
        try:
            with Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), 1)
            os.dup2(log.file.fileno(), 2)
            yield lambda: log.since(first_word)
        finally:
            _flush()
            for descriptor, original in originals.items():
                os.dup2(original, descriptor)
                os.close(original)
            log.file.seek(start)
            log.file.truncate()


def _lasting_stderr() -> int:
    """In a Jupyter kernel, descriptor 2 ends with the kernel, and this is the server's log."""
    try:
        return sys.stderr.fileno()
    except (AttributeError, OSError, ValueError):
        return 2


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)
