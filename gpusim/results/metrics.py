"""The Catalog's recipes, worked out from a Tally."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gpusim.formulas.spans import TRUTH
from gpusim.model.model import Model
from gpusim.model.theory.waits import waits_of
from gpusim.results.estimates import Array, Estimate, Groups, Statistic
from gpusim.results.quantiles import Quantile
from gpusim.tally import catalog
from gpusim.tally.bins import FINEST_TICKS, FINEST_VALUE
from gpusim.tally.legend import Label, Legend
from gpusim.tally.slots import MeasureTotal, RunTotal, StationTotal, Total
from gpusim.tally.tally import Tally, as_floats

Entry = dict[str, float]  # an Estimate's fields, and what the sampling gained
MIN_GROUPS = 128  # NumPy adds so many in one block, so more empty ones would change no digit
MAX_TOGETHER = 64  # metrics whose arrays still fit a CPU's cache
WAIT_SLOTS = (Total.WAIT, Total.WAITED, Total.QUEUE_AREA)
DIGITS = np.array([2.0**62, 1, 2.0**-62])  # what the slots of a measure's sum are worth


class Metrics:
    """Each statistic is computed when first asked for, since a stopping rule looks at few of them often."""

    def __init__(self, model: Model, legend: Legend, tally: Tally) -> None:
        self.model, self.legend, self.tally = model, legend, tally
        self.catalog, self.tick = catalog.catalog_of(model, legend), 1 / legend.clock.per_unit
        self.known: dict[catalog.Recipe, Statistic] = {}
        self.together: dict[catalog.Recipe, tuple[Statistic, int, str]] = {}  # each as a part of an array
        self.intervals: dict[str, dict[str, Statistic]] = {}

    @cached_property
    def sums(self) -> Array:
        """[slot, group]. A short run leaves the later groups empty, and is as well told by fewer."""
        end = self.tally.ranges[-1][1] if self.tally.ranges and not self.legend.cut else self.legend.groups
        count = max(1 << (end - 1).bit_length(), MIN_GROUPS)
        return as_floats(self.tally.sums[:, :count].transpose(0, 2, 1))

    def total(self, slot: int, *owner: str) -> float:
        """Over all replications, such as `total(RunTotal.DEADLOCKED, "run")`."""
        return float(self.sums[self.legend.first_slot(*owner) + slot].sum())

    def total_at(self, slot: int, station: str) -> float:
        return sum(self.total(slot, "node", *node.key) for node in self.catalog.at[station])

    def total_duration(self) -> float:
        """Of all the replications' measured windows, in ticks."""
        return float(self._sum((catalog.DURATION,), self.sums, self.groups).sum())

    def groups_of(self, count: int) -> Groups:
        legend, sizes = self.legend, self.tally.group_sizes(count)
        if legend.is_deterministic:  # recorded days are then all that differs, and stand for days in general
            return Groups(sizes, legend.sampling, legend.days == 1)
        return Groups(sizes, legend.sampling, days=legend.days)

    @cached_property
    def groups(self) -> Groups:
        """Of replications, or else the batches or cycles of one long run."""
        if self.legend.cut:
            return Groups(self.sums[self.legend.first_slot("run") + RunTotal.CUTS])
        return self.groups_of(self.sums.shape[1])

    def _sum(self, slots: tuple[int, ...], sums: Array, groups: Groups) -> Array:
        legend = self.legend
        if slots == (catalog.REPLICATIONS,):
            return groups.sizes
        if slots == (catalog.DURATION,):
            is_fixed = not (legend.closing or legend.cut)
            return (
                groups.sizes * float(legend.horizon - legend.warmup)
                if is_fixed
                else sums[legend.first_slot("run") + RunTotal.DURATION]
            )
        return sums[slots[0]] if len(slots) == 1 else sum((sums[slot] for slot in slots), np.zeros(sums.shape[1:]))

    @cached_property
    def _wait_slots(self) -> dict[int, Sequence[str]]:
        """The slots that count waiting, each with the stations whose waits it holds."""
        legend = self.legend
        owners: dict[Label, Sequence[str]] = {("node", *node): node[:1] for node in legend.nodes}
        if legend.system:
            owners |= {("journey", kind): legend.stations for kind in legend.classes}
        slots = {legend.first_slot(*owner) + slot: at for owner, at in owners.items() for slot in WAIT_SLOTS}
        return slots | {legend.first_slot("station", name) + StationTotal.RUN_WAIT: [name] for name in legend.stations}

    def _without_impossible_waits(self, ratio: catalog.Ratio) -> catalog.Ratio:
        """The Catalog rules out a wait by the model's keys. Its numbers may rule it out too."""
        is_unseen_wait = all(slot in self._wait_slots and not self.sums[slot].any() for slot in ratio.top)
        if ratio.is_ruled_out or not is_unseen_wait:
            return ratio
        stations = {name for slot in ratio.top for name in self._wait_slots[slot]}
        return ratio._replace(is_ruled_out=True) if all(map(waits_of(self.model).never_waits, stations)) else ratio

    def _terms(self, ratio: catalog.Ratio, sums: Array, groups: Groups) -> tuple[Array, Array, str]:
        """Its top and bottom by group, and its kind."""
        top = self._sum(ratio.top, sums, groups) * ratio.top_scale
        bottom = self._sum(ratio.bottom, sums, groups) * ratio.bottom_scale
        is_exact = (ratio.is_ruled_out or not ratio.top) and not top.any()
        return top, np.maximum(bottom, top) if ratio.kind == "share" else bottom, "exact" if is_exact else ratio.kind

    def _ratio(self, ratio: catalog.Ratio, sums: Array, groups: Groups) -> Statistic:
        top, bottom, kind = self._terms(ratio, sums, groups)
        return Statistic.ratio(top, bottom, groups, kind)

    def _ratios_together(self, ratios: Sequence[catalog.Ratio], confidence: float) -> dict[catalog.Recipe, Entry]:
        """The same figures as one by one, in a few operations on arrays."""
        terms = {ratio: self._terms(self._without_impossible_waits(ratio), self.sums, self.groups) for ratio in ratios}
        ratios = sorted(ratios, key=lambda ratio: terms[ratio][2])
        tops, bottoms, kinds = zip(*(terms[ratio] for ratio in ratios), strict=True)
        whole = Statistic.ratio(np.array(tops), np.array(bottoms), self.groups)
        rows: list[list[float]] = []
        whole.spread()  # once, for all its parts
        for kind, count in Counter[str](kinds).items():
            statistic = whole.part(slice(len(rows), len(rows) + count), kind)
            rows += np.array([statistic.value, *statistic.bounds(confidence)]).T.tolist()
        self.together |= {ratio: (whole, i, kinds[i]) for i, ratio in enumerate(ratios)}
        return {ratio: dict(zip(Estimate._fields, row, strict=True)) for ratio, row in zip(ratios, rows, strict=True)}

    def _entry(self, statistic: Statistic, confidence: float) -> Entry:
        entry = statistic.estimate(confidence)._asdict()
        if self.legend.sampling == "independent":
            return entry
        return entry | {"variance_ratio": statistic.variance_ratio()}

    def entries(self, confidence: float) -> dict[catalog.Recipe, Entry]:
        """Of every metric."""
        recipes = dict.fromkeys(self.catalog.paths.values())
        entries: dict[catalog.Recipe, Entry] = {}
        if self.legend.sampling == "independent" and self.groups.strata == 1:
            ratios = [recipe for recipe in recipes if isinstance(recipe, catalog.Ratio)]
            for first in range(0, len(ratios), MAX_TOGETHER):
                entries |= self._ratios_together(ratios[first : first + MAX_TOGETHER], confidence)
        return {recipe: entries.get(recipe) or self._entry(self.of(recipe), confidence) for recipe in recipes}

    def _variance(self, own: Array) -> Statistic:
        """Of a replication's mean wait. The interval rests on the sample's own fourth moment, not on normality."""
        moments = Statistic.ratio(
            own[[StationTotal.RUN_WAIT, StationTotal.RUN_WAIT_SQUARED]], own[StationTotal.RUNS], self.groups
        )
        (mean, square), (of_mean, of_square) = moments.value, moments.influence
        n, value = own[StationTotal.RUNS].sum(), square - mean**2
        value = np.where(value < 1e-14 * square, 0, value)
        variance = Statistic(value, of_square - 2 * mean * of_mean, self.groups, "variance")
        return variance.scaled(self.tick**2 * n / (n - 1) if n > 1 else math.nan)

    def _quantile(self, recipe: catalog.Quantile) -> Statistic:
        parts = [self.tally.histogram(self.legend, label) for label in recipe.histograms]
        counts = np.zeros(max((part.shape for part in parts), default=(len(self.groups.sizes), 1, 1)))
        for part in parts:
            counts[..., : part.shape[-1]] += part
        finest = FINEST_VALUE if len(counts[0]) == 2 else FINEST_TICKS * self.tick
        return Quantile.of(counts, recipe.level, self.groups_of(len(counts)), finest, recipe.span())

    def _measure(self, recipe: catalog.MeasureMean) -> Statistic:
        own, span = self.sums[self.legend.first_slot("measure", recipe.name) :], recipe.span()
        top, weight = (
            DIGITS @ own[MeasureTotal.PLUS_HUGE :][:3] - DIGITS @ own[MeasureTotal.MINUS_HUGE :][:3],
            own[MeasureTotal.WEIGHT],
        )
        kind = "signed" if span.low < 0 else "scarce" if span.high > 1 else "fraction"
        if span == TRUTH:
            is_chance = (
                self.model.measures[recipe.name].per == "replication" and weight.sum() == self.tally.replications
            )
            top, kind = np.minimum(top, weight), "chance" if is_chance else "share"
        return Statistic.ratio(top, weight, self.groups, "exact" if span.low == span.high else kind)

    def of(self, recipe: catalog.Recipe) -> Statistic:
        if recipe not in self.known:
            match recipe:
                case catalog.Ratio() if recipe in self.together:
                    self.known[recipe] = Statistic.part(*self.together[recipe])
                case catalog.Ratio():
                    self.known[recipe] = self._ratio(self._without_impossible_waits(recipe), self.sums, self.groups)
                case catalog.Quantile():
                    self.known[recipe] = self._quantile(recipe)
                case catalog.WaitVariance(first_slot):
                    self.known[recipe] = self._variance(self.sums[first_slot:])
                case catalog.MeasureMean():
                    self.known[recipe] = self._measure(recipe)
        return self.known[recipe]

    def __getitem__(self, metric: str) -> Statistic:
        return self.of(self.catalog.paths[self.catalog.path(metric)])

    def by_interval(self, station: str) -> dict[str, Statistic]:
        """A station's customer metrics, each an array over the arrival intervals."""
        if station not in self.intervals:
            sums = as_floats(self.tally.intervals[:, :, self.legend.stations.index(station)]).transpose(2, 1, 0)
            groups, ratios = self.groups_of(sums.shape[-1]), self.catalog.by_interval(station)
            if "mean_wait" in ratios and self[f"stations.{station}.mean_wait"].kind == "exact":
                ratios |= {name: ratios[name]._replace(is_ruled_out=True) for name in ("p_wait", "mean_wait")}
            self.intervals[station] = {name: self._ratio(ratio, sums, groups) for name, ratio in ratios.items()}
        return self.intervals[station]
