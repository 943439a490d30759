"""Which variant of a grid is best, among those that are shown to meet the constraints."""

from dataclasses import dataclass
from typing import Any

from gpusim.analysis.decisions.constraints import (
    Constraint,
    missed_intervals,
    standing,
    verdict,
    why_the_unfinished_fail,
)
from gpusim.analysis.decisions.objective import Cost, Objective
from gpusim.analysis.decisions.roster import Post
from gpusim.analysis.decisions.unfinished import about_the_winner
from gpusim.analysis.decisions.wording import confidence_text, passed_over, question
from gpusim.analysis.factors import Point, label, numeric_levels, shown
from gpusim.errors import InputError
from gpusim.model.model import Model
from gpusim.results.digits import percent
from gpusim.results.display.words import Words
from gpusim.results.record import Record

MAX_NAMED = 5  # variants in one sentence


def _post_of(path: str, model: Model) -> Post | None:
    posts = [Post(name, False) for name in model.stations] + [Post(name, True) for name in model.pools]
    return next((post for post in posts if path == post.path or path.startswith(f"{post.path}.")), None)


@dataclass
class Ranking:
    """How the variants are ordered: by a formula, or by the server time of some stations and pools."""

    objective: Objective | None
    posts: list[Post]
    is_guessed: bool  # which way is better

    @classmethod
    def of(cls, minimize: list[str], maximize: list[str], factors: list[str], record: Record) -> "Ranking":
        if minimize and maximize:
            raise InputError("minimize and maximize contradict each other; give one")
        terms = minimize or maximize or [path for path in factors if len(factors) == 1 or _post_of(path, record.model)]
        if not terms:
            raise InputError(
                "say which variant is best, with --minimize or --maximize and a factor, "
                "or a formula of factors and metrics"
            )
        posts = [_post_of(term, record.model) if term in factors else None for term in terms]
        if all(posts) and not maximize:
            return cls(None, list(dict.fromkeys(filter(None, posts))), False)
        text = " + ".join(f"({term})" if len(terms) > 1 else term for term in terms)
        return cls(Objective(text, bool(maximize), factors, record), [], not (minimize or maximize))

    def cost(self, point: Point, record: Record) -> Cost:
        if self.objective is None:
            return Cost.exact(sum(post.time(record.model) for post in self.posts), record)
        return self.objective.cost(numeric_levels(point, record.model), record)

    def in_words(self) -> str:
        return self.objective.in_words() if self.objective else "least staff time"


@dataclass
class Variant:
    point: Point
    record: Record
    cost: Cost
    is_met: bool  # by its estimates
    doubt: float
    standing: str


def _labels(variants: list[Variant]) -> str:
    names = "; ".join(label(variant.point) for variant in variants[:MAX_NAMED])
    return f"{names}, and {len(variants) - MAX_NAMED} more" if len(variants) > MAX_NAMED else names


def _cannot_be_told(one: Cost, best: Cost, level: float) -> bool:
    if one.value == best.value:
        return True
    if one.statistic.groups.deterministic or best.statistic.groups.deterministic:
        return False
    return not one.excess_over(best).estimate(level).low > 0


class GridChoice:
    def __init__(
        self, points: list[Point], records: list[Record], constraints: list[Constraint], ranking: Ranking
    ) -> None:
        self.constraints = constraints
        self.ranking = ranking
        self.level = records[0].confidence
        self.words = Words(records[0].model)
        self.goal = " and ".join(constraint.in_words(self.words) for constraint in constraints)
        self.variants = []
        for point, record in zip(points, records, strict=True):
            is_met, doubt = verdict(constraints, record)
            word = standing(is_met, doubt, (1 - self.level) / len(points))
            self.variants.append(Variant(point, record, ranking.cost(point, record), is_met, doubt, word))
        if ranking.objective:
            ranking.objective.require_a_value([variant.cost for variant in self.variants])
            if ranking.is_guessed:
                self._guess_the_direction(ranking.objective)
        self.eligible = [variant for variant in self.variants if variant.standing == "yes" and not variant.cost.problem]
        self.best = min(self.eligible, key=lambda variant: (variant.cost.value, variant.doubt), default=None)

    def _guess_the_direction(self, objective: Objective) -> None:
        """A lone factor is maximized if the constraints limit it from above."""
        lowest = min(self.variants, key=lambda variant: variant.cost.value)
        highest = max(self.variants, key=lambda variant: variant.cost.value)
        if lowest.is_met and (not highest.is_met or "arrival_rate" in objective.text):
            objective.sign = -1
            for variant in self.variants:
                variant.cost = self.ranking.cost(variant.point, variant.record)

    def _better_than(self, best: Variant | None) -> list[Variant]:
        return [variant for variant in self.variants if best is None or variant.cost.value < best.cost.value]

    def _ties(self, best: Variant) -> list[Variant]:
        others = [variant for variant in self.eligible if variant is not best]
        return [variant for variant in others if _cannot_be_told(variant.cost, best.cost, self.level)]

    def _confidence(self) -> float:
        """That the best meets the constraints, if there is one, and that no better variant does."""
        doubts = [1 - one.doubt if one.is_met else one.doubt for one in self._better_than(self.best)]
        return max(1 - sum(doubts) - (self.best.doubt if self.best else 0), 0)

    def answer(self) -> dict[str, Any]:
        asked = self.words.short(question(f"Which variant has the {self.ranking.in_words()}", self.goal))
        answer: dict[str, Any] = {"question": asked, "best": None, "ties": [], "confidence": self._confidence()}
        if self.best is None:
            return answer
        levels = [
            {path: shown(level) for path, level in variant.point.items()}
            for variant in (self.best, *self._ties(self.best))
        ]
        sign = self.ranking.objective.sign if self.ranking.objective else 1
        return answer | {"best": levels[0], "ties": levels[1:], "cost": sign * self.best.cost.value}

    def _why_none(self) -> str:
        if any(variant.standing == "yes" for variant in self.variants):
            where = f"at any variant in which {self.goal}" if self.goal else "at any variant"
            return f"No variant is best, since the objective has no value {where}."
        if any(variant.standing == "unsure" for variant in self.variants):
            return f"No variant of this grid was shown to make it so that {self.goal}."
        return f"In no variant of this grid is it so that {self.goal}; widen the grid."

    def _about_the_best(self, best: Variant) -> list[str]:
        headline = f"In this grid, the {self.ranking.in_words()}"
        if self.constraints:
            reached = " and ".join(
                f"{one.path} is {self.words.figure(one.path, one.statistic(best.record).estimate(self.level))}"
                for one in self.constraints
            )
            findings = [f"{headline} with which {self.goal} comes with {label(best.point)}: {reached}."]
        else:
            findings = [f"{headline} comes with {label(best.point)}."]
        if ties := self._ties(best):
            findings.append(f"It ties with {_labels(ties)}.")
        if self.constraints:
            confidence = self._confidence()
            short = f", short of {percent(self.level)}" if confidence < self.level else ""
            findings.append(
                "The confidence that it meets the constraints, and that no better variant in the grid does, "
                f"is {confidence_text(confidence)}{short}."
            )
        return findings

    def _about_the_others(self) -> list[str]:
        findings = []
        unsure = [variant for variant in self._better_than(self.best) if variant.standing == "unsure"]
        if unsure:
            findings.append(f"Too close to call: {_labels(unsure)}; use more replications.")
        reasons = {
            label(one.point): why_the_unfinished_fail(self.constraints, one.record) or one.cost.problem
            for one in self.variants
        }
        return findings + passed_over(reasons)

    def _untried(self, best: Variant) -> list[str]:
        """What lies between the winner and the next better variant, or beyond the grid."""
        better = [variant.point for variant in self._better_than(best)]
        if not better:
            is_held_back = any(variant.cost.problem for variant in self.variants)
            return [] if is_held_back else ["It is at the edge of the grid, so a better one may lie beyond."]
        for path, level in best.point.items():
            others = [point[path] for point in better if point | {path: level} == best.point]
            if not others:
                continue
            if not all(isinstance(other, int) for other in [level, *others]):
                return [f"Values of {path} between the grid's were not tried; `gpusim optimize` takes finer steps."]
            low, high = sorted([level, min(others, key=lambda other: abs(other - level))])
            if high - low > 1:
                return [f"Values of {path} between {low} and {high} were not tried, and one may do too."]
        return []

    def findings(self) -> list[str]:
        if self.best is None:
            return [self._why_none(), *self._about_the_others()]
        return [
            *self._about_the_best(self.best),
            *about_the_winner(self.best.record),
            *self._about_the_others(),
            *self._untried(self.best),
            *missed_intervals(self.constraints, self.best.record),
        ]
