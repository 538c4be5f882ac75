"""The one way up: images and results show and save themselves through the output layer.

The package's ``__init__`` says where that is, so no lower layer imports it.
"""

from collections.abc import Callable
from typing import Any

output: Callable[[], Any]
"""Gives the module ``output.presenting``."""
