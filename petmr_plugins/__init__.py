"""Synergistic PET-MR reconstruction through plugins. Research software, not a medical device.

The public API is exactly the names in ``__init__.pyi``; submodules are private. Each name is
imported on first use, so that listing plugins stays quick.
"""

from contextlib import suppress

import lazy_loader

from .base import errors, seam, threads

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _output() -> object:
    from .output import presenting

    return presenting


seam.output = _output
with suppress(errors.InputError):  # a bad setting is reported when work starts
    threads.limit_libraries()
