"""Programs are written against all that public_api.txt lists. It may grow, but never shrink.

After adding to the API on purpose: python -m tests.test_public_api
"""

import inspect
import re
from functools import cached_property
from pathlib import Path

import petmr_plugins as petmr
import petmr_sirf
import petmr_stir
from petmr_plugins.cli.main import petmr as commands
from petmr_plugins.plugins import hookspec

PINNED = Path(__file__).with_name("public_api.txt")


def call(name, function):
    bare = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else 0)
        for each in inspect.signature(function).parameters.values()
        if each.name not in ("self", "cls")
    ]
    return name + str(inspect.Signature(bare)).replace("=0", "=")


def members(name, cls):
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("petmr_plugins")]
    own = [base for base in ours if base is cls or base.__name__ not in petmr.__all__]
    yield f"class {name}({', '.join(base.__name__ for base in ours if base not in own)})"
    found = {}
    for base in own:
        found |= dict.fromkeys(inspect.get_annotations(base)) | vars(base)
    if "__init__" in found and not getattr(cls, "_is_protocol", False):
        yield call(name, cls.__init__)
    for key, value in sorted(found.items()):
        function = getattr(value, "__func__", value)
        if not key.startswith(("_", "model_")):
            is_method = inspect.isfunction(function) and not isinstance(value, cached_property)
            yield call(f"{name}.{key}", function) if is_method else f"{name}.{key}"


def surface():
    for name in sorted(petmr.__all__):
        value = getattr(petmr, name)
        if inspect.isclass(value) and value.__module__.startswith("petmr_plugins"):
            yield from members(name, value)
        else:
            yield call(name, value) if inspect.isfunction(value) else name
    yield from (f"simd.{name}" for name in petmr.simd.__all__)
    for adapter in (petmr_sirf, petmr_stir):
        yield from (f"{adapter.__name__}.{name}" for name in sorted(adapter.__all__))
    for name, hook in vars(hookspec).items():
        if name.startswith("petmr_"):
            yield call(f"hook {name}", hook)
    for name, command in sorted(commands.commands.items()):
        yield " ".join(["petmr", name, *(flag for each in command.params for flag in each.opts)])


def pinned():
    return PINNED.read_text(encoding="utf-8").splitlines()


def serves(now, then):
    """Whether `now` is `then`, or only adds flags, keywords, or optional arguments at the end."""
    if then.startswith("petmr "):
        return now.split()[:2] == then.split()[:2] and set(then.split()) <= set(now.split())
    if "*, " in now and "*, " in then:  # the order of keywords is of no account
        (now, offered), (then, used) = (each[:-1].split("*, ") for each in (now, then))
        offered, used = set(offered.split(", ")), set(used.split(", "))
        return now == then and used <= offered and all("=" in each for each in offered - used)
    added = now.removeprefix(then.removesuffix(")"))
    return now == then or (added != now and bool(re.fullmatch(r"((, )?(\*|\w+=))+\)", added)))


def test_all_that_was_ever_pinned_is_still_served():
    current = list(surface())
    assert [then for then in pinned() if not any(serves(now, then) for now in current)] == []
    assert not any(serves(now, "f(a, b=)") for now in ("f(a)", "f(a, b=, c)", "f(a, c=, b=)"))
    assert not any(serves(now, "f(*, a=, b=)") for now in ("f(*, b=)", "f(*, a=, b=, c)"))


def test_nothing_is_public_that_is_not_pinned():
    assert set(surface()) - set(pinned()) == set()


if __name__ == "__main__":
    lines = pinned()
    with PINNED.open("a", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in surface() if line not in lines)
