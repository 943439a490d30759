"""Past the horizon: following the counted customers to their end, and giving up on those who will not reach it."""

from enum import IntEnum

from gpusim.backends.reference.events.deadlock import find_stuck, has_event
from gpusim.backends.reference.events.formulas import Formulas
from gpusim.backends.reference.events.running_sums import Books
from gpusim.backends.reference.events.world import Activity, Customer, World
from gpusim.planning.codes import Assurance, CountingRule, Limit
from gpusim.tally.clock import NEVER
from gpusim.tally.slots import RunTotal, StationTotal

Prospect = IntEnum("Prospect", "HOPELESS DOUBTFUL LIKELY CERTAIN")
IN_LINE = (Activity.WAITING, Activity.SHARING)


class Follower:
    def __init__(self, world: World, formulas: Formulas) -> None:
        self.formulas = formulas
        self.world, self.spec = world, world.spec
        self.at_horizon = len(world.customers)
        self.allowance = self.spec.follow_limit + 100 * self.at_horizon
        self.fewest, self.fruitless, self.renewals = NEVER, 0, 0
        self.is_extended = False

    def _prospect(self, customer: Customer) -> Prospect:
        """Whether one who is not stuck will finish what is being followed."""
        is_crowding, node = len(self.world.customers) > 2 * self.at_horizon + 1000, customer.node.spec
        visit = likely = Prospect.DOUBTFUL if is_crowding else Prospect.LIKELY
        if has_event(customer) or (customer.activity == Activity.BLOCKED and not self.spec.defers):
            visit = Prospect.CERTAIN
        elif customer.activity in IN_LINE and node.assurance != Assurance.UNKNOWN:
            is_sure = node.assurance == Assurance.IN_TURN or (
                node.assurance == Assurance.LIGHTLY_LOADED and not is_crowding
            )
            visit = Prospect.CERTAIN if is_sure else Prospect.DOUBTFUL
        is_enough = customer.is_counted and self.spec.counting == CountingRule.BY_ARRIVAL and not self.spec.closing
        return visit if is_enough or node.sure_exit else min(visit, likely)

    def _best_prospect(self) -> Prospect:
        stuck = find_stuck(self.world, self.formulas, False)
        followed = [c for c in self.world.customers if self.spec.closing or c.is_counted or c.is_followed]
        free = [c for c in followed if c not in stuck and c.activity != Activity.FORKED]
        return max(map(self._prospect, free), default=Prospect.HOPELESS)

    def goes_on(self, time: int) -> bool:
        """After a short run of events in which nobody followed ended, it gives up if none of them can ever move; and
        after a long one, unless one of them is sure to end."""
        world, spec = self.world, self.spec
        if spec.closing:
            left = len(world.customers)
        elif spec.counting == CountingRule.WHEN_FINISHED:
            left = 0
        else:
            left = world.outstanding
        if left < self.fewest:
            self.fewest, self.fruitless, self.renewals = left, 0, 0
        if not left or time >= NEVER:
            return False
        if self.fruitless >= self.allowance:
            prospect = self._best_prospect()
            self.renewals += prospect == Prospect.LIKELY
            if prospect < Prospect.LIKELY or (prospect == Prospect.LIKELY and self.renewals > Limit.MAX_RENEWALS):
                return False
            self.fruitless, self.is_extended = 0, True
        elif self.fruitless == 32 + 100 * self.at_horizon // 128 and self._best_prospect() == Prospect.HOPELESS:
            return False
        self.fruitless += 1
        return True


def explain_the_unfinished(books: Books) -> None:
    """Whether there is a deadlock, and why each counted visit that is left did not finish."""
    world = books.world
    if not (world.outstanding or world.pools or any(station.holding for station in world.stations)):
        return
    deadlocked, stuck = find_stuck(world, books.formulas, True), find_stuck(world, books.formulas, False)
    books.sums[books.run + RunTotal.DEADLOCKED] += any(customer.activity != Activity.FORKED for customer in deadlocked)
    for customer in world.customers if world.spec.counting != CountingRule.WHEN_FINISHED else ():
        is_starved = customer.activity in IN_LINE and customer.node.spec.assurance != Assurance.IN_TURN
        causes = (
            (StationTotal.IN_DEADLOCK, customer in deadlocked),
            (StationTotal.STRANDED, customer in stuck),
            (StationTotal.STARVED, is_starved),
        )
        if customer.is_counted and (cause := next((cause for cause, holds in causes if holds), None)):
            books.sums[books.of_site(customer.node.station) + cause] += 1
