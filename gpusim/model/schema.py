"""The JSON Schema of a model file, for editors."""

from typing import Any, get_args

from gpusim.data.table import FORMAT_KEYS
from gpusim.model.distributions import FAMILIES
from gpusim.model.model import Model
from gpusim.model.parts import Discipline

TIMES = (
    "horizon",
    "warmup",
    "observe_every",
    "report_every",
    "wait_target",
    "mean",
    "sd",
    "low",
    "mode",
    "high",
    "scale",
    "rate",
    "value",
)
TEXT = {"type": "string"}
LEVEL = {"anyOf": [{"type": "number", "minimum": 0}, TEXT]}


def _table(required: list[str], **properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "required": required, "additionalProperties": False}


def _from_file(required: list[str], columns: tuple[str, ...], **others: Any) -> dict[str, Any]:
    either = {"type": ["string", "integer"]}
    return _table(
        ["file", *required], file=TEXT, unit=TEXT, **dict.fromkeys((*columns, *FORMAT_KEYS), either), **others
    )


def model_schema() -> dict[str, Any]:
    """Pydantic's schema, widened by what a file may write for short: bare numbers, units, and other files."""
    schema = Model.model_json_schema()
    parts = schema["$defs"]
    families = []
    for name, family in FAMILIES.items():
        own = family.model_json_schema()
        own.pop("$defs", None)
        own["required"] = ["dist", *own.get("required", ())]
        if name in ("discrete", "empirical"):
            own["properties"]["values"]["items"] = LEVEL
        parts[family.__name__] = own
        families.append({"$ref": f"#/$defs/{family.__name__}"})
    parts["Distribution"] = {
        "anyOf": [LEVEL, *families, _from_file(["dist"], ("column",), dist={"const": "empirical"})]
    }
    levels = {"type": "array", "items": LEVEL, "minItems": 1}
    parts["Schedule"] = {
        "anyOf": [
            LEVEL,
            _table(["at", "values"], at=levels, values=levels, repeat=LEVEL, per=TEXT),
            _from_file(["at"], ("at", "values", "mean_gap"), repeat=LEVEL, per=TEXT),
        ]
    }
    parts["Trace"] = {
        "anyOf": [
            parts["Trace"],
            _from_file(["arrival"], ("arrival", "service", "day"), service_unit=TEXT, split={"type": "boolean"}),
        ]
    }
    chances = {"type": "object", "additionalProperties": {"type": "number", "minimum": 0, "maximum": 1}}
    for flow in (parts["Flow"]["properties"], parts["Station"]["properties"]):
        flow["arrival_rate"] = {"$ref": "#/$defs/Schedule"}
        flow["routing"] = {"anyOf": [chances, _table(["shortest"], shortest={"type": "array", "items": TEXT})]}
    parts["Station"]["properties"] |= {
        "servers": {"$ref": "#/$defs/Schedule"},
        "discipline": {"enum": list(get_args(Discipline))},
    }
    for part in [schema, *parts.values()]:
        properties = part.get("properties", {})
        properties |= {key: {"anyOf": [properties[key], TEXT]} for key in TIMES if key in properties}
    schema["properties"]["$schema"] = TEXT
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
