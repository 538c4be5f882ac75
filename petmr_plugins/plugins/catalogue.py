"""Descriptions of the installed plugins, as plain data."""

import inspect
from dataclasses import asdict
from typing import Any

from ..base.errors import InputError, PetmrError, suggest, warn
from .registry import KINDS, Entry, registry, scanners


def overview() -> dict[str, list[dict[str, Any]]]:
    """Names, packages and summaries, by kind. No plugin class is imported for this."""
    listing = {f"{kind}s": [*map(_brief, registry().entries(kind).values())] for kind in KINDS}
    listing["scanners"] = [
        {"kind": "scanner", **asdict(scanner), "package": package, "version": version}
        for scanner, package, version in scanners()
    ]
    return listing


def catalogue() -> dict[str, list[dict[str, Any]]]:
    """The overview, with what fits what and each plugin's parameters."""
    return {heading: [*map(_detailed, briefs)] for heading, briefs in overview().items()}


def details(name: str) -> list[dict[str, Any]]:
    """Everything about the plugins of that name; there can be one of each kind."""
    briefs = [brief for group in overview().values() for brief in group]
    if found := [_detailed(brief) for brief in briefs if brief["name"].lower() == name.lower()]:
        return found
    raise InputError(f"no plugin is named '{name}'. {suggest(name, {b['name'] for b in briefs})}")


def _brief(entry: Entry) -> dict[str, Any]:
    return {key: value for key, value in entry._asdict().items() if key != "target"}


def _detailed(brief: dict[str, Any]) -> dict[str, Any]:
    if brief["kind"] == "scanner" or brief["unavailable"]:
        return brief
    try:
        cls = registry().entry(brief["kind"], brief["name"]).load()
    except PetmrError as error:
        warn(str(error))
        return brief | {"error": str(error)}
    return brief | {
        "description": inspect.cleandoc(cls.__doc__ or ""),
        **_abilities(brief["kind"], cls),
        "parameters": _parameters(cls),
    }


def _abilities(kind: str, cls: Any) -> dict[str, Any]:
    from ..model.priors import CAPABILITIES
    from .backends import MrBackend, PetBackend, ScatterBackend
    from .learned.prior import LearnedPrior
    from .lookup import fits, solvers_for

    if kind == "prior":
        solvers = solvers_for(cls)
        return {
            **({"model": _parameters(cls.model)} if issubclass(cls, LearnedPrior) else {}),
            "capabilities": [each.__name__ for each in CAPABILITIES if issubclass(cls, each)],
            "solvers": solvers,
            "default_solver": cls.default_solver or next(iter(solvers), None),
        }
    if kind == "solver":
        return {"priors": [e.name for e, prior in registry().classes("prior") if fits(prior, cls)]}
    if kind == "model":
        return {"modalities": list(cls.modalities)}
    if kind == "backend":
        models = {"pet": PetBackend, "mr": MrBackend}
        return {
            "modalities": [name for name, model in models.items() if issubclass(cls, model)],
            "estimates_scatter": issubclass(cls, ScatterBackend),
        }
    return {"suffixes": list(cls.suffixes)}


def _parameters(cls: Any) -> list[dict[str, Any]]:
    if not getattr(cls, "model_fields", None):
        return []
    schema = cls.model_json_schema()
    return [
        {
            "name": name,
            "type": _type_text(field),
            "required": name in schema.get("required", ()),
            "default": field.get("default"),
            "description": " ".join(field.get("description", "").split()),
        }
        for name, field in schema["properties"].items()
    ]


def _type_text(schema: dict[str, Any]) -> str:
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return " or ".join(_type_text(each) for each in options if each.get("type") != "null")
    if "enum" in schema:
        return " | ".join(map(str, schema["enum"]))
    kind = schema.get("format") or schema.get("type", "value")
    words = {"object": "table", "array": "list", "string": "text", "boolean": "true | false"}
    bounds = {"minimum": ">=", "exclusiveMinimum": ">", "maximum": "<=", "exclusiveMaximum": "<"}
    limits = "".join(f" {sign} {schema[key]:g}" for key, sign in bounds.items() if key in schema)
    return words.get(kind, kind) + limits
