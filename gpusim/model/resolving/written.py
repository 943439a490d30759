"""How a model was written, where reading it into plain numbers has lost that.

A value that is set later then means what it would have meant in the model file.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gpusim.model.parts.places import Place, dotted, lies_in, overlap, put, remove
from gpusim.model.resolving.overrides import places_changed

STARTS_AT: Place = ("starts_at",)
TIME_AXIS: tuple[Place, ...] = (STARTS_AT, ("time_unit",))
DATA_KEYS = ("at", "values", "arrivals", "services")  # the lists that are read from a file


@dataclass(frozen=True)
class Per:
    """What the bare numbers of a rate schedule count in."""

    text: str  # as written, such as "hour"
    length: float  # in the model's unit of time


@dataclass(frozen=True)
class Remark:
    """A reading of the model that its author may not expect, in whole sentences that follow its path."""

    cause: str
    remedy: str


def goes_into_data(rest: Place, value: Any) -> bool:
    """Whether a value, at this place inside a schedule, trace or distribution, changes one of its lists."""
    return bool(rest) and rest[0] in DATA_KEYS and (len(rest) > 1 or isinstance(value, list))


def keys_in(value: Any) -> Iterator[Any]:
    """Those of every table in it, however deep."""
    pending = [value]
    while pending:
        item = pending.pop()
        if isinstance(item, Mapping):
            yield from item
            pending += item.values()
        elif isinstance(item, list):
            pending += item


@dataclass(frozen=True)
class Written:
    texts: dict[Place, Any] = field(default_factory=dict)  # "90 s", and schedules with `per` or clock times
    files: dict[Place, dict[str, Any]] = field(default_factory=dict)  # the tables that name a file of data
    implied: tuple[Place, ...] = ()  # the keys that were not written, but follow from those
    pers: dict[Place, Per | None] = field(default_factory=dict)  # by schedule; None where that is not known
    remarks: dict[Place, Remark] = field(default_factory=dict)
    folder: Path = Path()  # that the paths of files count from
    is_partial: bool = False  # whether some times are now only numbers, which do not follow the clock

    @property
    def _tables(self) -> list[Place]:
        return [place for place, text in self.texts.items() if isinstance(text, Mapping)] + list(self.files)

    def schedule_at(self, path: str) -> Place | None:
        """The schedule of rates whose `values`, or one of them, this path leads to."""
        return next((place for place in self.pers if f"{path}.".startswith(f"{dotted(place)}.values.")), None)

    def per_at(self, path: str) -> Per | None:
        return self.pers.get(self.schedule_at(path) or ())

    def may_move_data(self, document: Mapping[str, Any], values: Mapping[str, Any]) -> bool:
        """Whether setting these values may change time 0, or what is read from a file."""
        return any(
            self._may_move_data(place, value)
            for path, value in values.items()
            for place in places_changed(document, [path])
        )

    def _may_move_data(self, place: Place, value: Any) -> bool:
        if place in (*TIME_AXIS, ("horizon",)) or not {"at", "file"}.isdisjoint([*place, *keys_in(value)]):
            return True
        return any(overlap(place, own) and not goes_into_data(place[len(own) :], value) for own in self._tables)

    def put_back(self, document: dict[str, Any], *, with_files: bool) -> "Written":
        """Writes into the dict of its model. Returns what reading that document will not find again."""
        pieces = self.texts | self.files if with_files else self.texts
        for place, piece in pieces.items():
            put(document, place, piece)
        for place in self.implied if with_files else ():
            remove(document, place)
        return replace(
            self,
            texts={},
            files={} if with_files else self.files,
            implied=() if with_files else self.implied,
            pers={place: per for place, per in self.pers.items() if place not in pieces},
            remarks={at: remark for at, remark in self.remarks.items() if not any(lies_in(at, own) for own in pieces)},
        )

    def without(self, changed: Sequence[Place]) -> "Written":
        """What still holds once the plain numbers at these places have changed. A schedule keeps its `per`."""

        def is_untouched(place: Place) -> bool:
            return not any(overlap(place, other) for other in changed)

        def keeps_per(place: Place) -> bool:
            return not any(lies_in((*place, "per"), other) for other in changed)

        is_edited = any(lies_in(place, own) and place != own for place in changed for own in self._tables)
        rest = replace(
            self,
            texts={place: text for place, text in self.texts.items() if is_untouched(place)},
            files={place: table for place, table in self.files.items() if is_untouched(place)},
            implied=tuple(filter(is_untouched, self.implied)),
            pers={place: per for place, per in self.pers.items() if keeps_per(place)},
            remarks={place: remark for place, remark in self.remarks.items() if is_untouched(place)},
        )
        return replace(rest.with_fixed_start(), is_partial=True) if is_edited else rest

    def with_fixed_start(self) -> "Written":
        return replace(self, implied=tuple(place for place in self.implied if place != STARTS_AT))

    def without_files(self) -> "Written":
        """The data that was read from them is then all there is."""
        return replace(self, files={}, implied=(), is_partial=True) if self.files else self

    def as_numbers(self) -> "Written":
        """With nothing to put back."""
        return replace(self, texts={}, files={}, implied=(), is_partial=self.is_partial or bool(self._tables))

    def joined(self, newer: "Written") -> "Written":
        return replace(
            self,
            texts=self.texts | newer.texts,
            files=self.files | newer.files,
            implied=self.implied + newer.implied,
            pers=self.pers | newer.pers,
            remarks=self.remarks | newer.remarks,
        )


@dataclass
class Notebook:
    """Follows the reading of a model from key to key, and collects how it was written."""

    place: list[str | int] = field(default_factory=list)
    texts: list[tuple[Place, Any]] = field(default_factory=list)
    files: dict[Place, dict[str, Any]] = field(default_factory=dict)
    implied: list[Place] = field(default_factory=list)
    pers: dict[Place, Per | None] = field(default_factory=dict)
    remarks: dict[Place, Remark] = field(default_factory=dict)

    @property
    def here(self) -> Place:
        return tuple(self.place)

    def keep(self, text: Any) -> None:
        """Of what stands here."""
        self.forget_inside()
        self.texts.append((self.here, text))

    def keep_file(self, table: dict[str, Any]) -> None:
        self.forget_inside()
        self.files[self.here] = table

    def forget_inside(self) -> None:
        while self.texts and lies_in(self.texts[-1][0], self.here):
            self.texts.pop()

    def remark(self, cause: str, remedy: str) -> None:
        self.remarks[self.here] = Remark(cause, remedy)

    def written(self, folder: Path) -> Written:
        return Written(dict(self.texts), self.files, tuple(self.implied), self.pers, self.remarks, folder)
