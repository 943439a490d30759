"""The one reader of values that are set by path: `--set`, `values=`, factors and uncertain values.

Each means what it would mean at that place in the model file.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gpusim.data.table import is_table
from gpusim.errors import InputError
from gpusim.model.model import Model, changed_model, files_of, read_from, written_of
from gpusim.model.parts.base import is_number
from gpusim.model.parts.places import Place, dotted, found_at
from gpusim.model.resolving.overrides import as_written, place_of, places_changed
from gpusim.model.resolving.quantities import Counted, in_units_of, unit_kind, wrong_kind
from gpusim.model.resolving.timeline import Timeline
from gpusim.model.resolving.written import TIME_AXIS, Remark, Written, goes_into_data

Values = Mapping[str, Any]
STATE_TABLES = ("parameters", "variables", "attributes")  # whose values may be of any kind
TIMES_STAY = Remark(
    "this model holds its schedules or data as plain numbers, which stay as they are and count from time 0.",
    "Start from the model file to have them read again.",
)


def _changes_file_data(document: Values, path: str, value: Any) -> bool:
    place = place_of(document, path)
    for depth in range(len(place)):
        if is_table(found_at(document, (*place[:depth], "file"))):
            return goes_into_data(place[depth:], value)
    return False


def _require_same_kind(document: Values, path: str, value: Any) -> None:
    """Only its unit so far tells what a parameter is."""
    place = place_of(document, path)
    if place[0] not in STATE_TABLES:
        return
    names = [name for table in STATE_TABLES if isinstance(document.get(table), Mapping) for name in document[table]]
    wanted = unit_kind(found_at(document, place), names)
    found = unit_kind(value, names)
    if wanted and found and wanted is not found:
        raise InputError(f"{path}: {wrong_kind(repr(value), found, wanted)}")


def _require_unconverted(written: Written, places: list[Place]) -> None:
    for schedule, per in written.pers.items():
        if per and (*schedule, "per") in places and (*schedule, "values") not in places:
            raise InputError(
                f"{dotted(schedule)}.per: this model holds those rates already converted from per {per.text}; "
                "set its values too, or start from the model file"
            )


def _unit_remark(time_unit: str) -> Remark:
    return Remark(
        f"a bare number is read in the model's own unit, so a rate is per {time_unit.removesuffix('s')}, since this "
        "model does not record what the schedule's values were written per.",
        'Give the unit, as in "90 per hour".',
    )


def _read(document: Values, values: Values, earlier: Written) -> Model:
    """`earlier` is what is known of the parts of the document that are plain numbers already."""
    places = places_changed(document, values)
    _require_unconverted(earlier, places)
    rest = earlier.without(places)
    remarks = {place: TIMES_STAY for place in places if place in TIME_AXIS and earlier.is_partial}
    counted = dict(values)
    for path, value in values.items():
        _require_same_kind(document, path, value)
        if rest.schedule_at(path) is None:
            continue
        levels = value if isinstance(value, list) else [value]
        if per := rest.per_at(path):
            levels = [Counted(level, per) for level in levels]
            counted[path] = levels if isinstance(value, list) else levels[0]
        elif document.get("time_unit") and any(map(is_number, levels)):
            remarks[place_of(document, path)] = _unit_remark(document["time_unit"])
    known = replace(rest, remarks=rest.remarks | remarks, folder=earlier.folder.absolute())
    return changed_model(document, counted, known, earlier.folder)


def read_with(document: Values, values: Values, earlier: Written) -> Model:
    """The model of a document, with these values. Those that go into a file's data wait until it is read."""
    values = as_written(values)
    later = {path: value for path, value in values.items() if _changes_file_data(document, path, value)}
    model = _read(document, {path: value for path, value in values.items() if path not in later}, earlier)
    if not later:
        return model
    with_data = model.to_dict()
    rest = written_of(model).put_back(with_data, with_files=False)
    return read_from(_read(with_data, later, rest), *files_of(model))


def bare_number(model: Model, path: str, value: Any) -> Any:
    """The number that means the same as a value with a unit, at this path of the model. Others stay as they are."""
    if not unit_kind(value, [*model.parameters, *model.variables, *model.attributes]):
        return value
    number = in_units_of(Timeline.of(model.time_unit, None), value)
    per = written_of(model).per_at(path)
    return float(f"{number * per.length:.15g}") if per else number


class Variants:
    """Of one model. Its files of data are read again only for values that bear on them."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._documents: dict[bool, tuple[Values, Written]] = {}

    def _document(self, *, with_files: bool) -> tuple[Values, Written]:
        if with_files not in self._documents:
            document = self.model.to_dict()
            self._documents[with_files] = document, written_of(self.model).put_back(document, with_files=with_files)
        return self._documents[with_files]

    def at(self, values: Values) -> Model:
        values = as_written(values)
        if not values:
            return self.model
        document, rest = self._document(with_files=False)
        if written_of(self.model).may_move_data(document, values):
            document, rest = self._document(with_files=True)
        return read_from(read_with(document, values, rest), *files_of(self.model))
