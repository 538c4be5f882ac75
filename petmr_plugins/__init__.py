"""Synergistic PET-MR reconstruction through plugins. Research software, not a medical device.

The public API is exactly the names in ``__init__.pyi``; submodules are private. Each name is
imported on first use, so that listing plugins stays quick.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
