"""How a model was written, in the form that a saved result keeps beside the model's plain numbers."""

import json
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from gpusim.model.model import Model, with_written, written_of
from gpusim.model.parts.base import plain, plain_errors
from gpusim.model.parts.places import Place
from gpusim.model.parts.schedules import Schedule
from gpusim.model.resolving.written import Per, Remark, Written, keys_in


@dataclass
class _Stored:
    texts: list[tuple[Place, Any]]
    implied: list[Place]
    pers: list[tuple[Place, Per | None]]
    remarks: list[tuple[Place, Remark]]
    is_partial: bool


@cache
def _stored_type() -> TypeAdapter[_Stored]:
    return TypeAdapter(_Stored)


def stored_writing(model: Model) -> dict[str, Any]:
    """As strict JSON. It names no file."""
    written = written_of(model).without_files()
    stored = _Stored(
        list(written.texts.items()),
        list(written.implied),
        list(written.pers.items()),
        list(written.remarks.items()),
        written.is_partial,
    )
    return json.loads(json.dumps(plain(asdict(stored)), default=float))


def _unknown_writing(model: Model) -> Written:
    """Any schedule of rates or of a parameter may have had a `per`, and any schedule or trace clock times."""
    levels: dict[Place, Any] = {("parameters", name): level for name, level in model.parameters.items()}
    for name, station in model.stations.items():
        levels["stations", name, "arrival_rate"] = station.arrival_rate
        for kind, flow in station.classes.items():
            levels["stations", name, "classes", kind, "arrival_rate"] = flow.arrival_rate
    pers = dict.fromkeys(place for place, level in levels.items() if isinstance(level, Schedule))
    return Written(pers=pers, is_partial=model.time_unit is not None)


def _known_writing(writing: Any) -> Written:
    with plain_errors():
        stored = _stored_type().validate_python(writing)
    return Written(
        texts=dict(stored.texts),
        implied=tuple(stored.implied),
        pers=dict(stored.pers),
        remarks=dict(stored.remarks),
        is_partial=stored.is_partial,
    )


def _check_texts(model: Model, written: Written) -> None:
    """They must have a place in the model, and lead to no file."""
    document = model.to_dict()
    try:
        written.put_back(document, with_files=True)
    except (IndexError, TypeError):
        raise ValueError("how it was written does not fit it") from None
    if any("file" in (*place, *keys_in(text)) for place, text in written.texts.items()):
        Model.from_dict(document, folder=None)  # "file" may also be the name of a station or a parameter


def stored_model(document: dict[str, Any], writing: Any | None) -> Model:
    """From what `Model.to_dict` and `stored_writing` gave. Older results lack the second. No file is read."""
    model = Model.from_dict(document, folder=None)
    written = _unknown_writing(model) if writing is None else _known_writing(writing)
    if written.texts:
        _check_texts(model, written)
    return with_written(model, replace(written, remarks=written_of(model).remarks | written.remarks))
