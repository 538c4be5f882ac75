"""SIRF's PET models in our loop, and our projector and priors in SIRF's.

The public API is the names in ``__init__.pyi``.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
