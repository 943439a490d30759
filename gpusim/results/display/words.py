"""Metrics, times and figures as a planner reads them: with units, clock times, and shares in percent."""

import math
import re
from collections.abc import Sequence
from functools import cached_property

from gpusim.data.units import DAY, SECONDS, clock_seconds, clock_text
from gpusim.formulas.spans import TRUTH
from gpusim.model.model import Model
from gpusim.model.theory.bounds import Spans
from gpusim.results.digits import interval_text, number_text
from gpusim.results.spread import spread_names
from gpusim.tally.outcomes import LOSSES

SYMBOLS = {"microseconds": "µs", "milliseconds": "ms", "seconds": "s", "minutes": "min", "hours": "h", "days": "days"}
MEANINGS = {
    "mean_number": "the average number present, waiting or in service",
    "mean_queue": "the average number waiting",
    "utilization": "the share of the time on duty that is spent busy",
    "blocked_share": "the share of the time on duty that is spent holding a customer who has nowhere to go",
    "down_share": "the share of the time on duty that is spent broken",
    "mean_orbit": "the average number who are away and will try again",
    "mean_busy": "the average number of units in use",
    "throughput": "the rate at which customers are served",
    "arrivals": "the number who arrive",
    **{loss.metric: f"the share who {loss.who}" for loss in LOSSES},
    "service_level": "the share who start within the target",
    "p_wait": "the share who have to wait",
    "mean_wait": "the average wait",
    "mean_sojourn": "the average time spent, waiting and in service",
    "unfinished": "the number who never finish",
    "p_queue_passed": "the chance that the queue ever passes its level, from time 0 and so in any warm-up too",
    "replication_mean_wait": "the average of each day's own average wait",
    "replication_wait_variance": "the variance of a day's own average wait",
    "p_deadlock": "the chance of a deadlock",
    "mean_finish": "when the last customer leaves, on average",
    "any_loss": "the share of days on which anyone is turned away or gives up",
}
_QUANTILE = re.compile(r"(.+)_q(\d+(?:\.\d+)?)")


class Words:
    def __init__(self, model: Model | None) -> None:
        self.model, self.time_unit = model, (model.time_unit if model else None) or ""
        self.spread = spread_names(model) if model else {}

    @cached_property
    def _truths(self) -> set[str]:
        if not (self.model and self.model.measures):
            return set()
        spans = Spans(self.model)
        return {name for name, measure in self.model.measures.items() if spans.of(measure.value) == TRUTH}

    def _measure(self, path: str) -> str | None:
        name = path.removeprefix("measures.")
        stem = found[1] if (found := _QUANTILE.fullmatch(name)) else name
        return next((own for own in (name, stem) if self.model and own in self.model.measures), None)

    def name(self, path: str) -> str:
        """Of the built-in metric, or of the one that a measure of the spread follows; else empty."""
        if measure := self._measure(path):
            return self.spread.get(measure, "").rpartition(".")[2]
        found = re.search(r"(?:^|\.)((?:wait|sojourn)_q[\d.]+|[a-z_]+)$", path)
        return found[1] if found and (found[1] in MEANINGS or _QUANTILE.fullmatch(found[1])) else ""

    def is_share(self, path: str) -> bool:
        name = self.name(path)
        is_named = (
            name.startswith("p_") or name.endswith("_share") or name in ("service_level", "utilization", "any_loss")
        )
        return is_named or self._measure(path) in self._truths

    def is_time(self, path: str) -> bool:
        return bool(re.fullmatch(r"(replication_)?mean_(wait|sojourn|finish)|(wait|sojourn)_q.*", self.name(path)))

    def unit(self, path: str) -> str:
        if self.is_time(path) or not self.time_unit:
            return self.time_unit
        return {"throughput": f"per {self.time_unit[:-1]}", "replication_wait_variance": f"{self.time_unit}²"}.get(
            self.name(path), ""
        )

    def short(self, text: str) -> str:
        """With one station, its name need not begin every path."""
        stations = list(self.model.stations) if self.model else []
        return text.replace(f"stations.{stations[0]}." if len(stations) == 1 else "stations.", "").replace(
            "measures.", ""
        )

    def label(self, path: str) -> str:
        counts_warmup = self.name(path) == "p_queue_passed" and self.model and self.model.warmup
        note = "warm-up included" if counts_warmup else self.unit(path)
        return self.short(path) + f" ({note})" * bool(note)

    def figure(self, path: str, value: Sequence[float | None] | float | None, *, with_unit: bool = True) -> str:
        """A number, or an estimate with its interval."""
        is_share, numbers = self.is_share(path), value if isinstance(value, Sequence) else [value]
        scaled = [100 * x if is_share and x is not None else x for x in numbers]
        text = interval_text(scaled) if len(scaled) == 3 else number_text(scaled[0])
        if is_share and text != "n/a":
            return text.replace(" [", "% [") if "[" in text else f"{text}%"
        return f"{text} {self.unit(path) * with_unit}".rstrip()

    def duration(self, time: float) -> str:
        """In the largest unit that makes it a round number."""
        if not self.time_unit or not 0 < time < math.inf:
            return f"{time:g} {self.time_unit}".rstrip()
        for unit in reversed(SYMBOLS):
            if (count := time * SECONDS[self.time_unit] / SECONDS[unit]) >= 1 and abs(count - round(count)) < 1e-6:
                return f"{round(count):,} {SYMBOLS[unit].removesuffix('s' * (unit == 'days' and round(count) == 1))}"
        return f"{time:.4g} {self.time_unit}"

    @property
    def has_clock(self) -> bool:
        return bool(self.model and self.model.starts_at and self.time_unit)

    def clock(self, time: float) -> str:
        """The time of day, where the model has one."""
        if not (self.model and self.has_clock):
            return number_text(time, 10)
        start, unit = clock_seconds(self.model.starts_at or "") or 0, SECONDS[self.time_unit]
        day = f"day {round(start + time * unit) // DAY + 1} " if self.model.horizon * unit > DAY else ""
        return day + clock_text(start + time * unit)

    def period(self, start: float, end: float) -> str:
        return f"{self.clock(start)} to {self.clock(end)}" + f" {self.time_unit}".rstrip() * (not self.has_clock)

    def _station_in(self, path: str) -> str | None:
        names = [name for name in (self.model.stations if self.model else ()) if path.startswith(f"stations.{name}.")]
        return max(names, key=len, default=None)

    def meaning(self, path: str) -> str:
        """What a metric is, without where."""
        name, quantile, measure = self.name(path), _QUANTILE.fullmatch(path), self._measure(path)
        if self.model and measure and not name:
            own = self.model.measures[measure]
            over = {"customer": "customers", "time": "time", "replication": "days"}[own.per]
            what = f"the share of {over} with" if measure in self._truths else f"the average over {over} of"
            return (
                f"the {quantile[2]}% point of {own.value}"
                if quantile and not path.endswith(measure)
                else f"{what} {own.value}"
            )
        if measure and name != "any_loss":
            own_day = f"a day's own figure for {self.meaning(self.spread[measure])}"
            return (
                f"the level that {quantile[2]}% of days stay within, of {own_day}"
                if quantile
                else f"the average of {own_day}"
            )
        if quantile:
            return f"the {quantile[2]}% point of the {'wait' if name.startswith('wait') else 'time spent'}"
        if self.model and name == "service_level" and (station := self._station_in(path)):
            return f"the share who start within {self.duration(self.model.stations[station].wait_target or 0)}"
        return MEANINGS.get(name, path)

    def plain(self, path: str) -> str:
        """What a metric is, and where."""
        is_network = bool(self.model and len(self.model.stations) > 1)
        station, kind = self._station_in(path), re.search(r"\.classes\.(.+)\.[a-z]", path)
        where = (
            f" at {station}"
            if station and is_network
            else " in the system" * (path.startswith("system.") and is_network)
        )
        where = f" in {path[6:].rpartition('.')[0]}" if path.startswith("pools.") else where
        return self.meaning(path) + where + (f" for {kind[1]}" if kind else "")

    def without_paths(self, text: str) -> str:
        """For a reader who does not know the model file."""
        stations = sorted(self.model.stations if self.model else (), key=len, reverse=True)
        owners = "|".join([*(re.escape(f"stations.{name}") for name in stations), "system", "measures", r"pools\.\w+"])

        def plainly(found: re.Match[str]) -> str:
            owner, key = found[1].partition(".")[2], found[2].replace("_", " ").replace(".", " ").strip()
            return self.plain(found[0]) if self.meaning(found[0]) != found[0] else key + f" at {owner}" * bool(owner)

        text = re.sub(rf"({owners})((?:\.\w+)+)", plainly, text)
        names = "|".join(name for name in MEANINGS if "_" in name)
        text = re.sub(
            rf"(?<![\w.'])(?:{names}|(?:wait|sojourn)_q\d+(?:\.\d+)?)\b", lambda found: self.meaning(found[0]), text
        )
        return re.sub(r"\b(?:the|its) ((?:lowest |highest )?)the ", r"the \1", text)

    def sentence(self, text: str) -> str:
        return self.short(text[:1].upper() + text[1:])
