"""What a run found, in sentences."""

import math
from collections.abc import Iterator

from gpusim.results.display.words import Words
from gpusim.results.loads import offered_loads
from gpusim.results.record import Record
from gpusim.results.spread import ANY_LOSS
from gpusim.tally.bins import RESOLUTION
from gpusim.tally.outcomes import LOSSES

UNEVEN = 0.05  # between the whole day's service level and an interval's


class Headlines:
    def __init__(self, record: Record) -> None:
        self.record = record
        self.words = Words(record.model)
        self.loads = offered_loads(record)

    def phrase(self, path: str, template: str) -> list[str]:
        """Nothing if the model rules the metric out."""
        metrics = self.record.metrics
        if path not in metrics.catalog.paths or metrics[path].kind == "exact" or math.isnan(metrics[path].value):
            return []
        return [template.format(self.words.figure(path, self.record.estimate(path)))]

    def station(self, name: str) -> Iterator[str]:
        at = f"stations.{name}"
        load = self.loads[name]
        target = self.record.model.stations[name].wait_target
        parts = self.phrase(f"{at}.service_level", f"{{}} start within {self.words.duration(target or 0)}")
        parts += self.phrase(f"{at}.mean_wait", "the mean wait is {}") or self.phrase(
            f"{at}.mean_number", "{} are present on average"
        )
        for loss in LOSSES:
            parts += self.phrase(f"{at}.{loss.metric}", f"{{}} {loss.verb}")
        if parts:
            yield f"At {name}{f' (offered load {load:.3g})' if load else ''}, {'; '.join(parts)}."
        if target is not None and self.record.legend.intervals:
            yield from self.worst_intervals(name)

    def worst_intervals(self, name: str) -> Iterator[str]:
        whole = self.record.estimate(f"stations.{name}.service_level").estimate
        rows = [row for row in self.record.interval_rows(name, self.record.confidence) if row["arrivals"].estimate]
        if poor := [row for row in rows if row["service_level"].high < whole - UNEVEN]:
            worst = min(poor, key=lambda row: row["service_level"].estimate)
            yield (
                f"That average hides {len(poor)} of {len(rows)} intervals that do clearly worse, down to "
                f"{self.words.figure('service_level', worst['service_level'])} from "
                f"{self.words.period(worst['start'], worst['end'])}."
            )

    def bottleneck(self, stations: list[str]) -> list[str]:
        paths = {f"pools.{name}.utilization": name for name in self.record.legend.pools}
        paths |= {f"stations.{name}.utilization": name for name in stations}
        busy = {path: value for path in paths if (value := float(self.record.metrics[path].value)) > 0}
        return [
            f"The busiest is {paths[path]}, at {self.words.figure(path, self.record.estimate(path))} of its time."
            for path in sorted(busy, key=busy.__getitem__)[-1:]
        ]

    def days(self) -> Iterator[str]:
        for name, path in list(self.words.spread.items()):
            if name.endswith(ANY_LOSS):
                where = "" if name == f"day_{ANY_LOSS}" else f" at {name[4 : -len(ANY_LOSS) - 1]}"
                yield from (
                    text + f"{where}."
                    for text in self.phrase(f"measures.{name}", "On {} of days someone is turned away or gives up")
                )
            elif name in ("day_mean_wait", "day_service_level"):
                level, side = (5, "below") if name == "day_service_level" else (95, "above")
                for figure in self.phrase(f"measures.{name}_q{level}", "{}"):
                    yield f"On one day in 20, {self.words.plain(path)} is {side} {figure}."

    def all(self, stations: list[str]) -> list[str]:
        record, legend = self.record, self.record.legend
        findings = [text for name in stations for text in self.station(name)]
        findings[:0] = self.bottleneck(stations) * (len(legend.stations) + len(legend.pools) > 2)
        if (precision := record.job.get("precision") or {}).get("stopped") == "reached":
            findings.insert(0, f"The precision was reached; the tightest target: {precision['holding_back']}.")
        findings += self.phrase("system.mean_sojourn", "A customer spends {} in the system.") * legend.system
        findings += list(self.days())[:3]
        if legend.has_waits or legend.has_sojourns:
            findings.append(f"Quantiles are resolved to {RESOLUTION:.1%} of their value.")
        if record.model.fitted:
            findings.append(
                "The intervals leave out the error of the model's fits, which replications do not reduce; "
                "`gpusim risk --resample` gives it."
            )
        if legend.days > 1:
            scope = (
                "days like these"
                if legend.is_deterministic or record.tally.replications < 4 * legend.days
                else "these days alone"
            )
            findings.append(f"The intervals hold for {scope} ({legend.days} were recorded).")
        return findings
