"""`gpusim.fit_arrivals`: from an arrival log, or an interval report, to a rate schedule."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from gpusim.analysis.fitting.distributions import rounded
from gpusim.analysis.fitting.exposure import EACH_ROW, Arrivals, read_arrivals
from gpusim.analysis.fitting.patterns import WEEKDAYS, Calendar, Gaps, day_factor, differ_by_weekday
from gpusim.data.format import Format
from gpusim.data.table import Key, Source, Table
from gpusim.data.units import DAY, clock_text
from gpusim.errors import require_share
from gpusim.model.files.writing import toml_value
from gpusim.model.resolving.timeline import Timeline
from gpusim.results.digest import Row
from gpusim.results.estimates import Estimate, t_quantile
from gpusim.results.study import Study


@dataclass
class ArrivalFit:
    arrivals: Arrivals
    calendar: Calendar

    @cached_property
    def gaps(self) -> Gaps:
        return Gaps.of(self.arrivals)

    @cached_property
    def factor(self) -> dict[str, Any] | None:
        sizes = self.gaps.batches
        sd = day_factor(self.arrivals, self.calendar, float((sizes**2).sum() / sizes.sum()))
        return {"dist": "gamma", "mean": 1, "sd": sd} if sd else None

    def schedule(self, arrivals: Arrivals | None = None, batch_size: float = 1) -> dict[str, list[float]]:
        """Of all of them, or of some."""
        return self.calendar.schedule(self.arrivals, self.calendar.rates(arrivals or self.arrivals) / batch_size)

    @property
    def top(self) -> dict[str, Any]:
        timeline = self.arrivals.timeline
        clock = {} if timeline.origin is None else {"starts_at": clock_text(timeline.origin)}
        return {"horizon": self.calendar.horizon(self.arrivals), "time_unit": timeline.time_unit} | clock

    def weekday_rows(self) -> list[Row]:
        if not differ_by_weekday(self.arrivals):
            return []
        week = Calendar.of(self.arrivals, "each")
        totals = week.rates(self.arrivals) @ np.diff(self.arrivals.edges)
        return [
            {"weekday": name, "days": int((week.kinds == i).sum()), "arrivals a day": totals[i]}
            for i, name in enumerate(WEEKDAYS)
        ]

    def findings(self) -> list[str]:
        arrivals, timeline = self.arrivals, self.arrivals.timeline
        total, days, lengths = arrivals.counts.sum(), float(len(arrivals.counts)), np.diff(arrivals.edges)
        daily = arrivals.rates(1.0 * (self.calendar.kinds >= 0)) @ lengths if days > 1 else total
        if days == 1 and timeline.time_unit and arrivals.exposure.sum() > (length := float(timeline.convert(DAY, ""))):
            days = arrivals.exposure.sum() / length
            daily = total / days
        findings = [
            f"{total:,.0f} arrivals over {days:.4g} day(s): {daily:.5g} a day, "
            f"in {arrivals.periods} periods of {arrivals.step:g}."
        ]
        if weekdays := self.weekday_rows():
            each = ", ".join(f"{row['weekday']} {row['arrivals a day']:.4g}" for row in weekdays)
            taken = (
                "The model is a week from Monday, with a rate for each weekday; --weekday monday takes one"
                if self.calendar.count > 1
                else "--weekday each gives a week"
            )
            findings.append(
                f"Days differ by weekday ({each}), so an average day would understate the waits of the busy "
                f"ones. {taken}."
            )
        if self.factor:
            findings.append(
                f"Days differ more than Poisson arrivals would, by {self.factor['sd']:.0%} (sd), "
                "so an arrival_factor is given too."
            )
        return findings

    def rate_rows(self, confidence: float) -> list[Row]:
        """Intervals come from the spread between days, or with one day are Garwood's for a Poisson count."""
        arrivals, rows, tail = self.arrivals, [], (1 - confidence) / 2
        for kind, rates in enumerate(self.calendar.rates(arrivals)):
            counts, exposure = (
                arrivals.counts[self.calendar.kinds == kind],
                arrivals.exposure[self.calendar.kinds == kind],
            )
            for start, rate, seen, watched in zip(arrivals.edges, rates, counts.T, exposure.T, strict=False):
                if (n := int((watched > 0).sum())) > 1:
                    half = (
                        t_quantile(confidence, n - 1)
                        * np.sqrt(((seen - rate * watched) ** 2).sum() * n / (n - 1))
                        / watched.sum()
                    )
                    low, high = max(rate - half, 0), rate + half
                else:
                    low, high = np.nan_to_num(stats.gamma.ppf([tail, 1 - tail], seen.sum() + np.arange(2))) / (
                        watched.sum() or np.inf
                    )
                rows.append(
                    {
                        "start": start + (kind and kind * arrivals.day_length),
                        "arrivals": round(seen.sum()),
                        "rate": Estimate(rate, low, high),
                    }
                )
        return rows


def rounded_schedule(schedule: dict[str, list[float]]) -> dict[str, list[float]]:
    return schedule | {"values": list(map(rounded, schedule["values"]))}


def fit_arrivals(
    log: Source,
    *,
    arrival: str | int,
    every: float | str | None = None,
    day: Key = None,
    count: Key = None,
    weekday: str | None = None,
    empty_days: str | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    starts_at: str | None = None,
    format: Format | None = None,
    confidence: float = 0.95,
) -> Study:
    """A rate for each period of length `every` (an hour by default), over the time that the log covers.

    `count` is the column of an interval report. `weekday` is one of them, "each" or "average". `empty_days` says
    whether days without a row "count" or were "closed".
    """
    require_share("confidence", confidence)
    table, timeline = (
        Table(log, [arrival, day, None if count == EACH_ROW else count], format),
        Timeline.of(time_unit, starts_at, splits_dates=True),
    )
    arrivals = read_arrivals(
        table, timeline, arrival, day=day, count=count, every=every, unit=unit, empty_days=empty_days
    )
    found = ArrivalFit(arrivals, Calendar.of(arrivals, weekday))
    answer: dict[str, Any] = {"arrival_rate": found.schedule(), **found.top} | (
        {"arrival_factor": found.factor} if found.factor else {}
    )
    lines = [f"{key} = {toml_value(value)}" for key, value in found.top.items() if value]
    lines += ["", "[stations.NAME]", f"arrival_rate = {toml_value(rounded_schedule(answer['arrival_rate']))}"]
    lines += [f"arrival_factor = {toml_value(found.factor)}"] if found.factor else []
    if batch := found.gaps.batch:
        answer["batches"] = {
            "arrival_rate": rounded_schedule(found.schedule(batch_size=found.gaps.batches.mean())),
            "batch": batch,
        }
        lines += ["# Or, in bursts:", *(f"# {key} = {toml_value(value)}" for key, value in answer["batches"].items())]
    tables = {
        name: rows
        for name, rows in {"rates": found.rate_rows(confidence), "weekdays": found.weekday_rows()}.items()
        if rows
    }
    answer["paste"], warnings = "\n".join(lines), [*arrivals.notes, *found.gaps.warning]
    return Study(
        "arrivals", "Arrival rates", found.findings(), answer, tables, warnings, settings={"confidence": confidence}
    )
