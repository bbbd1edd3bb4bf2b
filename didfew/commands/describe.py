"""`didfew methods` and `didfew schema`."""

import dataclasses
import json
from typing import Any

from pydantic import TypeAdapter

from didfew.analysis import auto
from didfew.analysis.tasks import AUTO
from didfew.errors import DidfewError
from didfew.methods import registry
from didfew.report import screen
from didfew.report.printed import Line
from didfew.spec.model import Spec
from didfew.wording import suggest

# Names that stand for several methods, each with its summary and its rule.
_SHORTHANDS = {
    AUTO: (auto.SUMMARY, auto.RULE),
    "all": ("Every method", "One that does not apply to the design gets a row that says why."),
}


def methods(name: str | None) -> int:
    if name is None:
        screen.show(_listing())
    elif name in _SHORTHANDS:
        summary, rule = _SHORTHANDS[name]
        screen.show(
            [*screen.paragraph(summary, (f"{name}: ", "bold")), [], *screen.paragraph(rule)]
        )
    elif name in registry.NAMES:
        screen.show(_description(name))
    else:
        known = (*registry.NAMES, *_SHORTHANDS)
        hint = suggest(name, known, otherwise="`didfew methods` lists them.")
        raise DidfewError(f"unknown method '{name}'. {hint}")
    return 0


def _listing() -> list[Line]:
    summaries = {AUTO: auto.SUMMARY} | {
        name: registry.lookup(name).summary for name in registry.NAMES
    }
    room = max(map(len, summaries)) + 2
    lines: list[Line] = [[(f"{'method':<{room}}what it is", "bold")]]
    for name, summary in summaries.items():
        lines += screen.paragraph(summary, (f"{name:<{room}}", "cyan"))
    footer = screen.paragraph(
        f"Start with `methods: auto`. `all` runs every method, and a spec without `methods` runs "
        f"{', '.join(registry.DEFAULTS)}. `didfew methods NAME` gives a method's assumptions and "
        "options."
    )
    return [*lines, [], *footer]


def _description(name: str) -> list[Line]:
    method = registry.lookup(name)
    facts = {
        "Assumes": method.assumes,
        "Tail": method.options().default_tail(),
        "Source": method.source,
    }
    lines = [*screen.paragraph(method.summary, (f"{name}: ", "bold")), []]
    for title, text in facts.items():
        lines += screen.paragraph(text, (f"{title + ':':<9}", "bold"))
    lines += [[], [("Options, besides label, draws and tail:", "bold")]]
    properties = TypeAdapter(method.options).json_schema()["properties"]
    for field in dataclasses.fields(method.options):
        choices = properties[field.name].get("enum")
        default = json.dumps(field.default).strip('"')
        values = f"{' | '.join(choices)}; " if choices else ""
        lines += screen.paragraph(f"{field.name} ({values}default {default})", ("  ", ""), "cyan")
        lines += screen.paragraph(field.metadata["description"], ("      ", ""))
    return lines if properties else [*lines, [("  none", "")]]


def schema() -> int:
    print(json.dumps(spec_schema(), indent=2))
    return 0


def spec_schema() -> dict[str, Any]:
    """The spec's JSON Schema, with each method's options, and the short forms that it allows."""
    root = Spec.model_json_schema()
    definitions = root["$defs"]
    common = definitions["MethodSpec"]["properties"]
    entries: list[dict[str, Any]] = [{"enum": [*registry.NAMES, *_SHORTHANDS]}]
    for name in (*registry.NAMES, *_SHORTHANDS):
        own = {}
        if name in registry.NAMES:
            own = _numbers_as_text(TypeAdapter(registry.lookup(name).options).json_schema())
        definitions |= own.get("$defs", {})
        entries.append(
            {
                "type": "object",
                "properties": common | own.get("properties", {}) | {"name": {"const": name}},
                "required": ["name"],
                "additionalProperties": False,
            }
        )
    definitions["MethodSpec"] = {"anyOf": entries}
    _allow_one(
        root, "methods", "effects", "figures", "report", "fixed_effects", "checks", "express"
    )
    _allow_one(definitions["SimulateSpec"], "effects")
    for section in (definitions["DesignSpec"], definitions["ErrorsSpec"]):
        _allow_one(section, *section["properties"])
    models = definitions["ErrorsSpec"]["properties"]["model"]
    definitions["ErrorsSpec"] = {"anyOf": [models, definitions["ErrorsSpec"]]}
    for section in ("DataSpec", "TreatmentSpec"):
        definitions[section] = {"anyOf": [{"type": "string"}, definitions[section]]}
    root["anyOf"] = [{"required": ["data", *root.pop("required")]}, {"required": ["simulate"]}]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **root}


def _allow_one(section: dict[str, Any], *keys: str) -> None:
    """Let one item stand for a list of one."""
    for key in keys:
        listed = section["properties"][key]
        section["properties"][key] = {"anyOf": [listed, listed.get("anyOf", [listed])[0]["items"]]}


def _numbers_as_text(node: Any) -> Any:
    """A schema in which free text, such as a group or a period, may be written as a number."""
    if isinstance(node, list):
        return [_numbers_as_text(item) for item in node]
    if not isinstance(node, dict):
        return node
    if node.get("type") == "string" and "enum" not in node:
        return node | {"type": ["string", "number"]}
    return {key: _numbers_as_text(value) for key, value in node.items()}
