"""Discovery of plugins. This module stays light: ``petmr plugins`` needs nothing else."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from importlib import import_module, metadata
from typing import TYPE_CHECKING, Any, NamedTuple

import pluggy

from ..errors import InputError, PetmrError, suggest, warn
from . import hookspec

if TYPE_CHECKING:
    from ..pet.scanner import Scanner

DISTRIBUTION = "petmr-plugins"
KINDS = ("prior", "solver", "backend", "reader", "writer")


class Entry(NamedTuple):
    """A plugin class, and who offers it."""

    kind: str
    name: str
    target: type | str
    summary: str
    package: str
    version: str
    unavailable: str | None

    def load(self) -> Any:
        if self.unavailable:
            raise InputError(f"{self.kind} '{self.name}' is unavailable: {self.unavailable}")
        api = import_module("petmr_plugins")
        base = object if self.kind == "backend" else getattr(api, self.kind.capitalize())
        try:
            cls = self.target
            if isinstance(cls, str):
                module, _, attribute = cls.partition(":")
                cls = getattr(import_module(module), attribute)
            if not (isinstance(cls, type) and issubclass(cls, base)):
                raise TypeError(f"it is not a subclass of {base.__name__}")
        except Exception as error:
            raise PetmrError(
                f"{self.kind} '{self.name}' of package {self.package} cannot be loaded "
                f"({type(error).__name__}: {error}). Reinstall or remove that package."
            ) from error
        return cls


class Registry:
    """All that the installed plugins offer. One that is broken costs a warning, and no more."""

    def __init__(self) -> None:
        self._manager = pluggy.PluginManager("petmr")
        self._manager.add_hookspecs(hookspec)
        self._packages: dict[str, tuple[str, str]] = {}
        self._entries: dict[str, dict[str, Entry]] = {}

    def add(self, module: object, name: str, package: str, version: str) -> None:
        """Register a module, or any object, whose functions implement hooks."""
        key = f"{package}:{name}"
        try:
            self._manager.register(module, key)
            for caller in self._manager.get_hookcallers(module) or ():
                if not caller.has_spec():
                    hooks = [hook for hook in vars(hookspec) if hook.startswith("petmr_")]
                    raise PetmrError(
                        f"there is no hook {caller.name}. {suggest(caller.name, hooks)}"
                    )
        except Exception as error:
            if self._manager.has_plugin(key):
                self._manager.unregister(name=key)
            _skip(name, package, error)
        else:
            self._packages[key] = (package, version)
            self._entries.clear()

    def entries(self, kind: str) -> dict[str, Entry]:
        if kind not in self._entries:
            found: dict[str, Entry] = {}
            for plugin, package, version in self.offers(f"petmr_{kind}s", hookspec.Plugin):
                if plugin.name in found:
                    warn(
                        f"{kind} '{plugin.name}' of package {package} is ignored: package "
                        f"{found[plugin.name].package} already has that name. Rename it."
                    )
                    continue
                found[plugin.name] = Entry(
                    kind,
                    plugin.name,
                    plugin.target,
                    _summary(plugin),
                    package,
                    version,
                    plugin.unavailable,
                )
            self._entries[kind] = dict(sorted(found.items()))
        return self._entries[kind]

    def entry(self, kind: str, name: str) -> Entry:
        entries = self.entries(kind)
        if name not in entries and name.lower() in entries:
            name = name.lower()
        if name not in entries:
            raise InputError(f"no {kind} is named '{name}'. {suggest(name, entries)}")
        return entries[name]

    def classes(self, kind: str) -> Iterator[tuple[Entry, Any]]:
        """Each plugin of `kind` that loads, with its class."""
        for entry in self.entries(kind).values():
            try:
                if not entry.unavailable:
                    yield entry, entry.load()
            except PetmrError as error:
                warn(str(error))

    def offers(self, hook: str, expected: type) -> Iterator[tuple[Any, str, str]]:
        """Each item that any plugin returns from `hook`, with its package and version."""
        for implementation in getattr(self._manager.hook, hook).get_hookimpls():
            package, version = self._packages[implementation.plugin_name]
            try:
                items = list(implementation.function() or ())
                if not all(isinstance(item, expected) for item in items):
                    raise TypeError(f"it must return a list of {expected.__name__}")
            except Exception as error:
                _skip(hook, package, error)
                continue
            yield from ((item, package, version) for item in items)

    def observers(self) -> list[tuple[pluggy.HookImpl, str]]:
        """The implementations of ``petmr_iteration``, each with its package."""
        implementations = self._manager.hook.petmr_iteration.get_hookimpls()
        return [(each, self._packages[each.plugin_name][0]) for each in implementations]


@cache
def registry() -> Registry:
    """The plugins in the entry-point group ``petmr``, found on first use."""
    found = Registry()
    packages = {}
    points = []
    for point in metadata.entry_points(group="petmr"):
        if point.dist not in packages:  # parsing a package's metadata is slow
            details = point.dist.metadata if point.dist else {"Name": "unknown", "Version": ""}
            packages[point.dist] = (details["Name"], details["Version"])
        points.append((*packages[point.dist], point))
    # The first to claim a name keeps it, so installing a package never changes an existing study.
    for package, version, point in sorted(points, key=lambda p: (p[0] != DISTRIBUTION, p[0])):
        try:
            module = point.load()
        except (Exception, SystemExit) as error:
            _skip(point.name, package, error)
        else:
            found.add(module, point.name, package, version)
    return found


def scanners() -> list[tuple[Scanner, str, str]]:
    """Each known scanner, with its package and version."""
    from ..pet.scanner import Scanner

    return list(registry().offers("petmr_scanners", Scanner))


def find_scanner(name: str) -> Scanner:
    """The scanner of that name or alias, whatever its case and spacing."""

    def plain(text: str) -> str:
        return " ".join(text.lower().replace("_", " ").split())

    known = [scanner for scanner, _, _ in scanners()]
    for scanner in known:
        if plain(name) in map(plain, (scanner.name, *scanner.aliases)):
            return scanner
    cure = suggest(name, [scanner.name for scanner in known])
    raise InputError(f"no scanner is named '{name}'. {cure}")


def _summary(plugin: hookspec.Plugin) -> str:
    if plugin.summary or isinstance(plugin.target, str):
        return plugin.summary
    return (plugin.target.__doc__ or "").strip().partition("\n")[0].rstrip(".")


def _skip(what: str, package: str, error: BaseException) -> None:
    cause = " ".join(f"{type(error).__name__}: {error}".split())
    warn(f"plugin '{what}' of package {package} is broken and was skipped ({cause}).")
