"""Discovery of plugins. This module stays light: ``petmr plugins`` needs nothing else."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import pluggy

from ..base.blame import failure_text
from ..base.errors import InputError, PetmrError, suggest, warn
from . import discovery, hookspec

if TYPE_CHECKING:
    from ..model.data.scanner import Scanner

KINDS = ("prior", "solver", "model", "backend", "reader", "writer")
_OFF = f"it is switched off by --disable or {discovery.DISABLE_VARIABLE}."


class Entry(NamedTuple):
    """A plugin class, and who offers it."""

    kind: str
    name: str
    target: type | str
    summary: str
    package: str
    version: str
    unavailable: str | None

    def __str__(self) -> str:
        return f"{self.kind} '{self.name}' of package {self.package}"

    def load(self) -> Any:
        if self.unavailable:
            raise InputError(f"{self.kind} '{self.name}' is unavailable: {self.unavailable}")
        from ..model.priors import Prior
        from ..model.solvers import Solver
        from .formats import Reader, Writer
        from .models import ChannelModel

        bases = {"prior": Prior, "solver": Solver, "reader": Reader, "writer": Writer}
        base = (bases | {"model": ChannelModel}).get(self.kind, object)
        try:
            cls = self.target
            if isinstance(cls, str):
                module, _, attribute = cls.partition(":")
                cls = getattr(import_module(module), attribute)
            if not (isinstance(cls, type) and issubclass(cls, base)):
                raise PetmrError(f"it is not a subclass of {base.__name__}. Offer the class itself")
            if missing := sorted(getattr(cls, "__abstractmethods__", ())):
                raise PetmrError(f"it lacks the method {missing[0]}()")
        except (Exception, SystemExit) as error:
            raise PetmrError(
                f"{self} cannot be loaded: {failure_text(error)}. Mend or remove that package."
            ) from error
        return cls


class Registry:
    """All that the installed plugins offer. One that is broken costs a warning, and no more."""

    def __init__(self) -> None:
        self._manager = pluggy.PluginManager("petmr")
        self._manager.add_hookspecs(hookspec)
        self._packages: dict[str, tuple[str, str]] = {}
        self._entries: dict[str, dict[str, Entry]] = {}
        self._off = discovery.switched_off()
        self.files: dict[str, str] = {}
        """The checksums of the local files that were loaded, by name."""

    def add(self, candidate: discovery.Candidate) -> None:
        try:
            self.register(candidate)
        except (Exception, SystemExit) as error:
            _skip(candidate.name, candidate.package, error)

    def register(self, candidate: discovery.Candidate) -> None:
        """Load a module, or any object, whose functions implement hooks. A fault is raised."""
        name, package, version, load = candidate
        module = load()
        key, hooks = f"{package}:{name}", [h for h in vars(hookspec) if h.startswith("petmr_")]
        try:
            self._manager.register(module, key)
            callers = self._manager.get_hookcallers(module) or ()
            for caller in (caller for caller in callers if not caller.has_spec()):
                raise PetmrError(f"there is no hook {caller.name}. {suggest(caller.name, hooks)}")
            for hook in {*hooks} & {*dir(module)} - {caller.name for caller in callers}:
                raise PetmrError(f"{hook} lacks the decorator @petmr.hookimpl")
            if not callers:
                raise PetmrError("it has no hook, such as petmr_priors under @petmr.hookimpl")
        except Exception:
            if self._manager.has_plugin(key):
                self._manager.unregister(name=key)
            raise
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
                    _OFF if discovery.plain_name(plugin.name) in self._off else plugin.unavailable,
                )
            self._entries[kind] = dict(sorted(found.items()))
        return self._entries[kind]

    def check_offers(self, path: str, package: str) -> None:
        """A file was asked for by name, so it must not be passed over for another's plugin."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            for kind in KINDS:
                self.entries(kind)
        self._entries.clear()
        for text in (str(each.message) for each in caught):
            if f"of package {package} " in text:
                raise InputError(f"{path}: {text}")

    def entry(self, kind: str, name: str) -> Entry:
        entries = self.entries(kind)
        if name not in entries:
            name = next((known for known in entries if known.lower() == name.lower()), name)
        if name not in entries:
            off = f" Switched off: {', '.join(sorted(self._off))}." * bool(self._off)
            raise InputError(f"no {kind} is named '{name}'. {suggest(name, entries)}{off}")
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
                for item in (item for item in items if not isinstance(item.name, str)):
                    raise TypeError(f"the name comes first, and {item.name!r} is not text")
            except (Exception, SystemExit) as error:
                _skip(hook, package, error)
                continue
            yield from ((item, package, version) for item in items)

    def observers(self) -> list[tuple[pluggy.HookImpl, str]]:
        """The implementations of ``petmr_iteration``, each with its package."""
        implementations = self._manager.hook.petmr_iteration.get_hookimpls()
        return [(each, self._packages[each.plugin_name][0]) for each in implementations]


@cache
def registry() -> Registry:
    """The installed plugins, and those in files that the user named; found on first use."""
    found, off, installed = Registry(), discovery.switched_off(), discovery.installed()
    for candidate in installed:
        if discovery.plain_name(candidate.package) not in off:
            found.add(candidate)
    for file in discovery.local_files():
        try:
            found.register(file)
        except (Exception, SystemExit) as error:
            raise InputError(f"{file.name} is not a working plugin: {_sentence(error)}") from error
        found.files[file.package] = file.version
        found.check_offers(file.name, file.package)
    if off:
        names = {each.package for each in installed}.union(*map(found.entries, KINDS))
        for name in sorted(off - set(map(discovery.plain_name, names))):
            warn(f"no plugin or package '{name}' is there to switch off. {suggest(name, names)}")
    return found


def scanners() -> list[tuple[Scanner, str, str]]:
    """Each known scanner, with its package and version."""
    from ..model.data.scanner import Scanner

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
    warn(f"plugin '{what}' of package {package} was skipped: {_sentence(error)}")


def _sentence(error: BaseException) -> str:
    cause = failure_text(error)
    return cause if cause.endswith("?") else f"{cause}."
