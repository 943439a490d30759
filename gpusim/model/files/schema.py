"""The JSON Schema of a model file, for editors."""

from typing import Any, get_args

from gpusim.data.days import EMPTY_DAYS
from gpusim.data.format import FORMAT_KEYS
from gpusim.model.model import Model
from gpusim.model.parts.distributions import FAMILIES
from gpusim.model.parts.routing import EXITS
from gpusim.model.parts.stations import Discipline

TEXT = {"type": "string"}
NUMBER = {"anyOf": [{"type": "number"}, TEXT]}  # text is a time, a rate or a formula
LEVEL = {"anyOf": [{"type": "number", "minimum": 0}, TEXT]}
NAMES = {"type": "array", "items": TEXT, "minItems": 1}
CHANCES = {"type": "object", "additionalProperties": {"anyOf": [{"type": "number", "minimum": 0, "maximum": 1}, TEXT]}}


def _ref(name: str) -> dict[str, str]:
    return {"$ref": f"#/$defs/{name}"}


def _any(*choices: Any) -> dict[str, Any]:
    return {"anyOf": list(choices)}


def _each(value: Any) -> dict[str, Any]:
    return {"type": "object", "additionalProperties": value}


def _one_or_several(value: Any) -> dict[str, Any]:
    return _any(value, {"type": "array", "items": value, "minItems": 1})


def _table(required: list[str], **properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "required": required, "additionalProperties": False}


def _from_file(required: list[str], columns: tuple[str, ...], **others: Any) -> dict[str, Any]:
    reading: dict[str, Any] = {key: {"type": ["string", "integer"]} for key in (*columns, *FORMAT_KEYS)}
    reading |= {"where": {"type": ["string", "object"]}, "skip_empty": {"type": "boolean"}}
    return _table(["file", *required], file=TEXT, unit=TEXT, **reading, **others)


def _distributions() -> dict[str, Any]:
    parts = {}
    for name, family in FAMILIES.items():
        own = parts[family.__name__] = family.model_json_schema()
        own.pop("$defs", None)
        own["required"] = ["dist", *own.get("required", ())]
        own["properties"] |= (
            {"components": {"type": "array", "items": _ref("Distribution")}} if name == "mixture" else {}
        )
        # An assigned draw may be negative.
        own["properties"] |= {
            key: NUMBER for key in ("low", "mode", "high", "value", "shift") if key in own["properties"]
        }
        own["properties"] |= {
            key: {"type": "array", "items": NUMBER} for key in ("values", "probabilities") if key in own["properties"]
        }
    empirical = _from_file(["dist"], ("column",), dist={"const": "empirical"}, shift=NUMBER)
    return parts | {"Distribution": _any(LEVEL, *map(_ref, parts), empirical)}


def _language() -> dict[str, Any]:
    levels, value = {"type": "array", "items": NUMBER, "minItems": 1}, _any(NUMBER, _ref("Distribution"))
    lists = [
        _table(["shortest"], shortest=NAMES, sample=LEVEL),
        _table(["round_robin"], round_robin=NAMES),
        _table(["all"], all=_any(NAMES, _each(LEVEL))),
    ]
    return {
        "Schedule": _any(
            LEVEL,
            _table(["at", "values"], at=levels, values=levels, repeat=LEVEL, per=TEXT),
            _from_file(["at"], ("at", "values", "mean_gap", "day"), repeat=LEVEL, per=TEXT),
        ),
        "Assignment": _each(value) | {"properties": {"class": _any(TEXT, CHANCES)}},
        "Destination": _any(TEXT, CHANCES, *lists),
        "Way": _one_or_several(
            _any(_ref("Destination"), _table([], when=NUMBER, set=_ref("Assignment"), to=_ref("Destination")))
        ),
        "Needs": _one_or_several(_each(LEVEL)),
    }


def _takes_numbers(key: dict[str, Any]) -> bool:
    return any(choice.get("type") in ("number", "integer") for choice in key.get("anyOf", [key]))


def model_schema() -> dict[str, Any]:
    """Pydantic's schema, widened by what a file may write: bare numbers, units, formulas, and other files."""
    schema = Model.model_json_schema()
    parts = schema["$defs"] = schema["$defs"] | _distributions() | _language()
    keys: dict[str, Any] = {
        "arrival_rate": _ref("Schedule"),
        "servers": _ref("Schedule"),
        "size": _ref("Schedule"),
        "needs": _ref("Needs"),
    }
    keys |= dict.fromkeys(
        ("interarrival", "arrival_factor", "batch", "service", "patience", "timeout"), _ref("Distribution")
    )
    keys |= dict.fromkeys(EXITS, _ref("Way")) | dict.fromkeys(("on_arrival", "on_start"), _ref("Assignment"))
    keys |= dict.fromkeys(("speed", "start_when", "order_by", "value", "when"), NUMBER)
    keys |= {"discipline": {"enum": list(get_args(Discipline))}, "join": {"type": ["boolean", "integer", "string"]}}
    keys["balking"] = _any(TEXT, {"type": "array", "items": CHANCES["additionalProperties"], "minItems": 1})
    for name in ("Flow", "Station", "Pool", "Breakdowns", "Measure"):
        parts[name]["properties"] |= {key: keys[key] for key in parts[name]["properties"].keys() & keys.keys()}
    schema["properties"] |= {
        "variables": _ref("Assignment"),
        "attributes": _ref("Assignment"),
        "parameters": _each(_any(NUMBER, _ref("Schedule"))),
    }
    for part in [schema, *parts.values()]:
        properties = part.get("properties", {})
        properties |= {
            key: _any(own, TEXT)
            for key, own in properties.items()
            if _takes_numbers(own) and TEXT not in own.get("anyOf", ()) and key != "priority"
        }
    others = {
        "service_unit": TEXT,
        "split": {"type": "boolean"},
        "empty_days": {"enum": list(EMPTY_DAYS)},
        "attributes": {"type": "object"},
    }
    parts["Trace"] = _any(
        parts["Trace"], _from_file(["arrival"], ("arrival", "service", "day", "class", "outcome"), **others)
    )
    schema["properties"]["$schema"] = TEXT
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
