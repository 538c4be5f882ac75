"""Writing the package of a new plugin."""

import re
from importlib import metadata, util
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from ...base.errors import InputError
from ...base.staging import staged
from ...plugins.discovery import DISTRIBUTION
from ...plugins.registry import KINDS, registry

_NAME = re.compile(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*")
_LONGEST_NAME = 30


def write_package(name: str, kind: str, folder: Path) -> Path:
    """Returns the module that the author will edit. No file is ever replaced."""
    if not _NAME.fullmatch(name) or len(name) > _LONGEST_NAME:
        raise InputError(
            f"'{name}' cannot name a plugin. Use up to {_LONGEST_NAME} lower-case letters, digits "
            "and hyphens, and start with a letter, as in soft-edges."
        )
    words = re.split("[-_]", name.removeprefix("petmr-").removeprefix("petmr_"))
    module = "_".join(["petmr", *words])
    for entry in filter(None, (registry().entries(each).get(name) for each in KINDS)):
        raise InputError(f"there is already the {entry}. Choose another name.")
    if util.find_spec(module):
        raise InputError(f"there is already a module {module}. Choose another name.")
    files = {
        "pyproject.toml": "pyproject.toml",
        "README.md": "README.md",
        f"{module}.py": f"{kind}.py",
        f"tests/test_{module}.py": "test.py",
    }
    for path in (folder / each for each in files if (folder / each).exists()):
        raise InputError(f"{path} already exists. Choose a new folder for the package.")
    title = "".join(map(str.capitalize, words))
    values = {
        "name": name,
        "kind": kind,
        "module": module,
        "package": module.replace("_", "-"),
        "cls": f"{title if title[0].isalpha() else 'My' + title}{kind.capitalize()}",
        "version": metadata.version(DISTRIBUTION),
    }
    templates = Environment(
        loader=PackageLoader(__name__.rpartition(".")[0]),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    with staged(folder, overwrite=False) as stage:
        (stage / "tests").mkdir()
        for target, template in files.items():
            text = templates.get_template(f"{template}.jinja").render(values)
            (stage / target).write_text(text, encoding="utf-8")
    return folder / f"{module}.py"
