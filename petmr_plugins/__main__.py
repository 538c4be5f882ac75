"""``python -m petmr_plugins`` is the ``petmr`` command."""

from .cli.main import main

main()
