"""Descriptions as plain text."""

import json
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from ..workflows.conformance.findings import Finding

_WIDTH = 96
_IN_HEADING = (
    "kind",
    "name",
    "package",
    "version",
    "summary",
    "description",
    "parameters",
    "model",
)


def overview_text(overview: Mapping[str, list[dict[str, Any]]]) -> str:
    groups = {heading: rows for heading, rows in overview.items() if heading != "scanners"}
    name_width, package_width = (
        max((len(row[key]) for rows in groups.values() for row in rows), default=0)
        for key in ("name", "package")
    )
    lines = []
    for heading, rows in groups.items():
        lines.append(heading.capitalize())
        for row in rows:
            name, package = row["name"].ljust(name_width), row["package"].ljust(package_width)
            lines.append(f"  {name}  {package}  {row['summary']}")
            if row["unavailable"]:
                lines.append(_wrapped(f"unavailable: {row['unavailable']}", name_width + 4))
    scanners = ", ".join(scanner["name"].replace(" ", "\xa0") for scanner in overview["scanners"])
    lines += ["Scanners", _wrapped(scanners, 2).replace("\xa0", " ")]
    return "\n".join([*lines, "", "petmr plugins NAME shows one's parameters, and what fits it."])


def plugin_text(plugin: Mapping[str, Any]) -> str:
    parts = [f"{plugin['name']}: a {plugin['kind']} from {plugin['package']} {plugin['version']}"]
    parts.append(plugin.get("description", ""))
    parts.append("\n".join(outline({k: v for k, v in plugin.items() if k not in _IN_HEADING})))
    parts.append(_parameter_text("Parameters", plugin.get("parameters", ())))
    parts.append(_parameter_text("For petmr train, as model.KEY", plugin.get("model", ())))
    return "\n\n".join(filter(None, parts))


def _parameter_text(heading: str, parameters: Iterable[Mapping[str, Any]]) -> str:
    lines = []
    for each in parameters:
        default = "" if each["default"] is None else f" = {json.dumps(each['default'])}"
        required = ", required" if each["required"] else ""
        lines += [f"  {each['name']}{default}  ({each['type']}{required})"]
        lines += [_wrapped(each["description"], 6)]
    return "\n".join([heading, *filter(None, lines)]) if lines else ""


def findings_text(heading: str, findings: Sequence[Finding]) -> str:
    lines = [textwrap.fill(f"  {each}", _WIDTH, subsequent_indent=" " * 11) for each in findings]
    counts = Counter(finding.outcome for finding in findings)
    total = ", ".join(f"{count} {outcome}" for outcome, count in sorted(counts.items()))
    cure = "" if counts["passed"] or counts["failed"] else ": nothing could be checked"
    return "\n".join([heading, *lines, f"{total}{cure}."])


def outline(table: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    """Nested tables as indented lines, without the empty values."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            if value:
                yield f"{indent}{key}:"
                yield from outline(value, indent + "  ")
        elif value not in (None, "", [], ()):
            yield f"{indent}{key}: {_plain(value)}"


def _plain(value: object, *, nested: bool = False) -> str:
    if isinstance(value, list | tuple):
        items = ", ".join(_plain(item, nested=True) for item in value)
        return f"({items})" if nested else items
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def _wrapped(text: str, indent: int) -> str:
    return textwrap.indent(
        textwrap.fill(text, _WIDTH - indent, break_on_hyphens=False), " " * indent
    )
