"""A visit to a station, from the arrival to each way out."""

from gpusim.backends.backend import explosion
from gpusim.backends.reference.events import fork_join, hand_over, queues, units
from gpusim.backends.reference.events.admission import Admission
from gpusim.backends.reference.events.calendar import EventKind, cancel
from gpusim.backends.reference.events.foresight import work_out_amounts
from gpusim.backends.reference.events.formulas import Sight
from gpusim.backends.reference.events.routes import follow_rules
from gpusim.backends.reference.events.running_sums import REFUSED, Books
from gpusim.backends.reference.events.servers import Servers, is_sharing
from gpusim.backends.reference.events.starts import Starts, was_promised_a_start
from gpusim.backends.reference.events.world import Activity, Customer, Node, Risks, Stage, Station
from gpusim.errors import RunError
from gpusim.planning.codes import CountingRule, Discipline, Limit, Role, Special
from gpusim.tally.slots import Outcome

RULES = {Outcome.WAS_SERVED: "routing", Outcome.HAS_ABANDONED: "if_abandoned", Outcome.HAS_TIMED_OUT: "if_timed_out"}


class Visits:
    def __init__(self, books: Books) -> None:
        self.books, self.world, self.formulas = books, books.world, books.formulas
        self.servers = Servers(books, self._on_served, self.wake)
        self.admission = Admission(self.servers, self._on_refused, self._on_abandon, self._on_timeout)
        self.starts = Starts(self.servers, self.admission.admit_provisional)

    def _begin_visit(self, customer: Customer, was_routed: bool) -> None:
        """Every draw is indexed by the arrival's number at its node, whatever becomes of the arrival."""
        world, node = self.world, customer.goal
        station, by_journey = node.station, world.spec.counting == CountingRule.BY_JOURNEY
        self.books.change(customer, Activity.MOVING)
        customer.is_counted = customer.is_followed if by_journey else world.in_window
        customer.interval = customer.interval if by_journey else world.interval
        customer.arrived, customer.wait, customer.started, customer.needs = world.now, 0, -1, []
        customer.visit, customer.node, customer.number = station.visits, node, node.arrivals
        world.outstanding += customer.is_counted
        if station.visits >= world.spec.most_visits:
            raise explosion(world.spec.plan)
        station.visits += 1
        node.arrivals += 1
        if station.spec.measured and customer.is_counted:
            self.books.measure(Role.AT_STATION, Sight(world, station, customer), station.spec.site)
        if node.spec.on_arrival >= 0:
            self.formulas.assign(Sight(world, station, customer), node.spec.on_arrival, customer.number)
            if customer.kind != node.spec.kind:
                node = customer.node = world.node_at(station.number, customer.kind)
                customer.number, node.arrivals = node.arrivals, node.arrivals + 1
            station.incoming += was_routed  # it stays in the staff's `present`
            self.starts.refresh_staff()
            station.incoming -= was_routed

    def _rank(self, sight: Sight, node: Node) -> tuple[float, ...]:
        """Its place in line: by `order_by`, and then by the discipline."""
        customer, station = sight.customer, node.station.spec
        tie = -customer.visit if station.discipline == Discipline.LIFO else customer.visit
        if station.order_by < 0:
            return (tie,)
        tie = self.world.draw(node.spec.tie, customer.number) if node.spec.tie >= 0 else tie
        return self.formulas.value(sight, station.order_by), tie, customer.visit

    def _start_at_once(self, sight: Sight) -> None:
        customer = sight.customer
        node, station = customer.node, customer.node.station
        self.admission.admit(sight)
        if station.spec.discipline == Discipline.PREEMPTIVE:  # it may yet be put in line
            customer.rank = self._rank(sight, node)
        self.servers.advance(station)
        station.present += 1
        self.servers.begin(customer, units.first_free(self.world, node.line, customer) or [])

    def _stand_in_line(self, sight: Sight) -> None:
        customer = sight.customer
        node, station = customer.node, customer.node.station
        customer.rank = self._rank(sight, node)
        customer.activity = Activity.WAITING
        station.present += 1
        station.queued += 1
        queues.join(node.line, customer, customer.rank)
        self.world.openings.add(station.number)

    def _enter(self, sight: Sight, risks: Risks) -> None:
        """The arrival starts, joins the line, or is refused."""
        customer = sight.customer
        station = customer.node.station
        entry = self.starts.entry_of(customer, has_place=not risks.of_loss)
        # A provisional arrival is refused now only where places are counted in all, since no start frees one of those.
        present_risks = Risks(risks.of_loss and station.spec.places_in_all, False) if entry.is_provisional else risks
        refusal = self.admission.refusal(sight, present_risks, entry.could_start)
        if refusal is not None:
            self._pass_on(customer, refusal)
        elif entry.is_direct:
            self._start_at_once(sight)
        elif entry.is_provisional:
            self._stand_in_line(sight)
            self.admission.make_provisional(customer, risks)
        else:
            self.admission.admit(sight)
            self.admission.start_patience(sight)
            self._stand_in_line(sight)

    def arrive(self, customer: Customer, *, is_initial: bool = False, was_routed: bool = False) -> None:
        has_place, customer.has_place = customer.has_place, False
        self._begin_visit(customer, was_routed)
        world, node, station = self.world, customer.node, customer.node.station
        goal = world.draw(node.spec.route, customer.number) if node.spec.goal == Special.DRAWN else node.spec.goal
        customer.goal = None if goal == Special.LEAVES else world.nodes[goal]
        if station.spec.junction:
            return self._pass_on(customer, Outcome.WAS_SERVED)
        sight = Sight(world, station, customer)
        work_out_amounts(self.formulas, sight, node)
        self._enter(sight, Risks(of_loss=not has_place, of_balking=not is_initial))

    def _on_refused(self, customer: Customer, outcome: int) -> None:
        """A provisional arrival is turned away after all."""
        self._vacate(customer)
        self._pass_on(customer, outcome)

    def _refuse_endless_moves(self, station: Station) -> None:
        world = self.world
        name = world.spec.plan.legend.stations[station.spec.site]
        raise RunError(
            f"stations.{name}: customers move round a loop through here that takes no time, a million times at time "
            f"{world.now / world.spec.per_unit:.6g} in replication {world.replication}; give the loop's routing or "
            "`if_` rules a way out, or one of its stations a service time",
            world.replication,
            world.spec.seed,
        )

    def _on_transfer(self, customer: Customer) -> None:
        world, station = self.world, customer.goal.station
        station.incoming -= 1
        station.reserved -= customer.has_place
        customer.work = -1
        if world.spec.loops and world.moves > Limit.MAX_MOVES + 16 * world.in_system:
            self._refuse_endless_moves(station)
        world.moves += 1
        if station.spec.join and not fork_join.passes_join(self.books, customer, station):
            return fork_join.leave_system(self.books, customer, at_join=True)
        self.arrive(customer, was_routed=True)

    def _transfer(self, customer: Customer, copy: int = 0) -> None:
        hand_over.note_goal(self.world, customer.goal.station)
        customer.goal.station.incoming += 1
        customer.goal.station.reserved += customer.has_place
        self.world.calendar.add(
            self.world.now, EventKind.TRANSFER, (*customer.order, copy), self._on_transfer, customer
        )

    def _send_on(self, customer: Customer, may_block: bool) -> None:
        if isinstance(customer.goal, Node):
            customer.has_place = may_block and bool(customer.goal.station.spec.blocks)
            if customer.has_place and was_promised_a_start(customer.goal.station):
                self.world.hand_over = Stage.CLOSED  # nobody may take the units before it gets there
            self._transfer(customer)
        elif customer.goal is not None and (copies := fork_join.fork(self.books, customer, customer.goal)):
            for i, copy in enumerate(copies):
                self._transfer(copy, i)
        else:
            fork_join.leave_system(self.books, customer)

    def _choose_goal(self, customer: Customer, outcome: int, is_leaving: bool) -> None:
        node = customer.node
        if (first_rule := getattr(node.spec, RULES.get(outcome, "if_full"))) >= 0:
            sight = Sight(self.world, node.station, customer, is_leaving)
            customer.goal = follow_rules(self.formulas, sight, first_rule)
        elif outcome != Outcome.WAS_SERVED:
            customer.goal = None

    def _end_visit(self, customer: Customer, outcome: int) -> None:
        node, station = customer.node.spec, customer.node.station
        self.books.end_visit(customer, outcome)
        if self.world.pools and outcome not in REFUSED:
            units.put_down(self.books, customer, customer.needs)
            released = self.world.spec.plan.numbers[node.releases : node.releases + node.release_count]
            for pool in released.tolist():
                fork_join.release_kept(self.books, customer, pool)
        customer.outcome = customer.outcome if station.spec.junction else outcome
        self.wake(station)

    def _pass_on(self, customer: Customer, outcome: int) -> None:
        """For one who holds nothing at the station: it is a junction, or the customer was refused or has given up."""
        world, node = self.world, customer.node.spec
        self._end_visit(customer, outcome)
        if outcome in REFUSED and node.retry >= 0 and world.draw(node.retry, customer.number):
            customer.activity, customer.goal = Activity.IN_ORBIT, customer.node
            returns = world.now + world.draw(node.retry_delay, customer.number)
            customer.event = world.calendar.add(returns, EventKind.RETRY, customer.order, self.arrive, customer)
        else:
            self._choose_goal(customer, outcome, False)
            self._send_on(customer, False)

    def _vacate(self, customer: Customer) -> None:
        """Takes the customer out of its line, or off its server."""
        station, activity = customer.node.station, customer.activity
        self.world.openings.add(station.number)
        cancel(customer.deadline)
        if activity == Activity.WAITING:
            cancel(customer.event)
            queues.leave(customer.node.line, customer)
            station.queued -= 1
            customer.wait += self.world.now - customer.since
        elif activity in (Activity.DOWN, Activity.AWAITING_CREW):
            self.servers.leave_orphaned_repair(customer)
        elif not is_sharing(station):
            self.servers.free(customer)
        station.present -= 1
        self.books.change(customer, Activity.MOVING)
        if activity in (Activity.IN_SERVICE, Activity.SHARING):
            self.servers.retime(station)

    def _on_abandon(self, customer: Customer) -> None:
        self._vacate(customer)
        self._pass_on(customer, Outcome.HAS_ABANDONED)

    def _on_timeout(self, customer: Customer) -> None:
        if customer.activity in (Activity.IN_SERVICE, Activity.SHARING):
            self.servers.pause(customer)
        self._vacate(customer)
        self._pass_on(customer, Outcome.HAS_TIMED_OUT)

    def _depart(self, customer: Customer) -> None:
        self._vacate(customer)
        self._end_visit(customer, Outcome.WAS_SERVED)
        self._send_on(customer, True)

    def _end_at_join(self, customer: Customer) -> None:
        """A copy that needs no place there gets there at once, so that the next copy knows whether it needs one."""
        self._vacate(customer)
        self._end_visit(customer, Outcome.WAS_SERVED)
        fork_join.passes_join(self.books, customer, customer.goal.station)
        fork_join.leave_system(self.books, customer, at_join=True)

    def _on_served(self, customer: Customer) -> None:
        """It is routed from its server, which it keeps if it has to wait for a place. The blocked go on in turn."""
        cancel(customer.deadline)
        self._choose_goal(customer, Outcome.WAS_SERVED, True)
        station = customer.node.station
        to = customer.goal.station if isinstance(customer.goal, Node) else None
        if not to or not to.spec.blocks:
            return self._depart(customer)
        if not fork_join.needs_a_place(self.books, customer, to):
            return self._end_at_join(customer)
        if not (self.starts.must_wait_for_room(customer) or (to.blocked and to is not station)):
            return self._depart(customer)
        self.books.change(customer, Activity.BLOCKED)
        station.holding += 1
        to.blocked.append(customer)
        self.servers.retime(station)

    def wake(self, station: Station) -> None:
        """A place may have come free: let the first customer blocked on it try again."""
        if station.blocked and not station.is_waking:
            station.is_waking = True
            self.world.calendar.add(self.world.now, EventKind.UNBLOCK, (station.number,), self._on_unblock, station)

    def _on_unblock(self, station: Station) -> None:
        station.is_waking = False
        if station.blocked and not self.starts.must_wait_for_room(station.blocked[0]):
            customer = station.blocked.popleft()
            customer.node.station.holding -= 1
            self.wake(station)
            self._depart(customer)
