// Starting, interrupting and ending a service; breakdowns; and how many servers there are.
#pragma once
#include "events/queues.h"
#include "events/features/virtual_time.h"
#include "events/features/pools.h"
#include "formulas/assignments.h"

INLINE i64 clock_of(const Replication &r, Index s) { return r.is_paced(s) ? (i64)r.core.stations[s].clock : r.now; }
// The work until the service ends or the server fails. Ties go to the service.
INLINE i64 stint_of(const Replication &r, const Customer &c, Index s) {
  return r.has_breakdowns(s) ? minimum<i64>(c.work, c.life) : c.work;
}

// A place may have come free at s: let the first customer blocked on it try again.
INLINE void wake_by_event(Replication &r, Index s) {
  const StationState state = r.core.stations[s];
  if (HAS_BLOCKING && UNLIKELY(state.first_blocked != NOBODY) && !state.is_waking) {
    state.is_waking = true;
    schedule_in_heap(r, {r.now, UNBLOCK, FIRST_UNBLOCK + s}, s);
  }
}

// The same. Where customers only move forward and every service takes time, the one who left can arrive downstream
// before anyone is unblocked upstream, to the same effect. If nothing else is due now, that spares two events.
INLINE void wake(Replication &r, Index s) {
  if (!HAS_BLOCKING || r.core.stations[s].first_blocked == NOBODY)
    return;
  if (r.feeds_forward() && !UNLIKELY(r.is_crowded() || r.now > r.horizon))
    carry(r, UNBLOCK, FIRST_UNBLOCK + s);
  else
    wake_by_event(r, s);
}

// Otherwise an event frees one server at most, and no queue grows in it.
constexpr bool MAY_START_SEVERAL = HAS_SHIFTS || HAS_DEFERRING || HAS_PREEMPTION;

// Someone in line at s may now be able to start.
INLINE void note_opening(Replication &r, Index s) {
  if (r.is_managed(s)) {
    reconsider_station(r, r.station(s));
    r.is_unsettled = true;
  } else {
    r.pending = s;
    r.pending_end = s + 1;
  }
}

// Tells the compiler that no opening outlasts its step, so that it need not store one.
INLINE void forget_opening(Replication &r) {
  if (!MAY_START_SEVERAL)
    r.pending = -1;
}

// At a paced station, call with its clock advanced.
INLINE void work_on(Replication &r, Index id, Customer &c, Index s) {
  const StationState state = r.core.stations[s];
  const i64 clock = clock_of(r, s), until = clock + stint_of(r, c, s);
  c.mark = clock;
  if (r.is_paced(s)) {
    if (UNLIKELY(until >= NEVER))
      return r.fail(OUT_OF_RANGE);
    state.finishing = heap_insert(finishes(r), state.finishing, id, until, c.visit, 0);
    retime(r, s);
  }
  schedule_customer<true>(r, id, c, r.is_paced(s) ? FOREVER : until, SERVICE);
  if (r.is_preemptive(s))
    state.victims = heap_insert(ranks(r), state.victims, id, -r.node(c.node).rank(), ~(u64)c.visit, 0);
}

// Stops the service. At a paced station the caller retimes the rest.
INLINE void pause(Replication &r, Index id, Customer &c, Index s) {
  const StationState state = r.core.stations[s];
  if (r.is_paced(s)) {
    advance_clock(r, s);
    state.finishing = heap_remove(finishes(r), state.finishing, id);
  }
  if (HAS_PREEMPTION || (HAS_PACING && HAS_TIMEOUTS))
    unschedule_customer<true>(r, id, c);
  if (HAS_INTERRUPTIONS) {
    const i64 done = minimum(clock_of(r, s) - c.mark, stint_of(r, c, s));
    c.work -= done;
    c.life -= done;
  }
  if (r.is_preemptive(s))
    state.victims = heap_remove(ranks(r), state.victims, id);
}

// An idle server keeps the life it had left.
INLINE i64 life_of_next_server(Replication &r, Index s) {
  const StationState state = r.core.stations[s];
  const int spare = state.spare;
  if (spare == NOBODY)
    return r.draw(r.station(s).uptime(), state.uptimes++);
  state.spare = r.records[spare].next;
  r.drop_record(spare);
  return r.records[spare].customer.life;
}

INLINE void free_server(Replication &r, const Customer &c, Index s) {
  const StationState state = r.core.stations[s];
  account_duty(r, s);
  state.busy--;
  if (r.has_breakdowns(s)) {
    const int spare = r.new_record();
    r.records[spare].customer.activity = ABSENT;
    r.records[spare].customer.life = (i64)c.life;
    r.records[spare].next = state.spare;
    state.spare = spare;
  }
}

// The customer takes a server, or under processor sharing a share of them, and the units of one alternative.
INLINE void begin_service(Replication &r, Index id, Customer &c, Index s, int alternative) {
  const NodeView node = r.node(c.node);
  if (r.is_paced(s))
    advance_clock(r, s);
  account_duty(r, s);
  r.core.stations[s].busy += !r.is_sharing(s);
  if (HAS_POOLS) {
    c.alternative = (short)alternative;
    take_units(r, r.line(node.line()), id, alternative);
  }
  if (!HAS_PREEMPTION || !(c.flags & STARTED)) {
    c.flags |= STARTED;
    c.started = r.now;
    Sight x(r, s, id, c);
    if (HAS_ON_START)
      assign<ON_START>(x, node.on_start(), c.number);
    if (HAS_SERVICE_FORMULAS && c.work < 0)
      c.work = minimum(ticks_of<WORK>(x, node.service_formula()), NEVER);
  }
  if (r.has_breakdowns(s))
    c.life = life_of_next_server(r, s);
  work_on(r, id, c, s);
}

// Who must make way for the first in line, or NOBODY. Nobody is displaced in overtime, where nothing may start, nor at
// the instant they finish.
INLINE Index victim_at(Replication &r, Index s) {
  const StationState state = r.core.stations[s];
  if (!r.is_preemptive(s) || state.busy != state.servers || state.victims == NOBODY)
    return NOBODY;
  const Customer &victim = r.records[state.victims].customer,
                 &first = r.records[first_in(r, leading_line(r, s))].customer;
  const bool finishes_now = victim.mark + stint_of(r, victim, s) <= clock_of(r, s);
  return r.node(first.node).rank() < r.node(victim.node).rank() && !finishes_now ? (int)state.victims : NOBODY;
}

INLINE void displace(Replication &r, Index id, Index s) {
  Customer &c = r.records[id].customer;
  pause(r, id, c, s);
  free_server(r, c, s);
  change(r, c, IN_SERVICE, WAITING);
  r.core.stations[s].queued++;
  rejoin_line(r, r.node(c.node).line(), id, c);
  if (HAS_TIMEOUTS)
    schedule_customer<false>(r, id, c, FOREVER, TIMEOUT);
}

INLINE void begin_repair(Replication &r, Index id, Customer &c, Index s) {
  const i64 repaired = r.now + r.draw(r.station(s).repair(), r.core.stations[s].repairs++);
  c.activity = DOWN;
  c.mark = repaired;
  schedule_customer<true>(r, id, c, repaired, SERVICE);
}

INLINE void break_down(Replication &r, Index id, Customer &c, Index s) {
  leave_inner(r, c);
  change(r, c, IN_SERVICE, AWAITING_CREW);
  r.core.stations[s].broken++;
  if (r.is_paced(s))
    retime(r, s);
  if (!HAS_CREWS || r.station(s).crew_line() < 0)
    return begin_repair(r, id, c, s);
  join_line(r, r.station(s).crew_line(), id, c, 0);
  if (HAS_TIMEOUTS)
    schedule_customer<false>(r, id, c, FOREVER, TIMEOUT);
}

// Returns whether the customer is still there to go on.
INLINE bool end_repair(Replication &r, Index id, Customer &c, Index s) {
  const StationState state = r.core.stations[s];
  change(r, c, DOWN, IN_SERVICE);
  state.broken--;
  if (HAS_CREWS && r.station(s).crew_line() >= 0)
    put_down_units(r, r.line(r.station(s).crew_line()), id, r.belongings(id).crew);
  c.life = r.draw(r.station(s).uptime(), state.uptimes++);
  if (HAS_ORPHANED_REPAIRS && c.flags & ORPHANED) {
    free_server(r, c, s);
    r.drop_customer(id);
    wake(r, s);
    return false;
  }
  if (r.is_paced(s))
    advance_clock(r, s);
  work_on(r, id, c, s);
  return true;
}

// The customer times out during a repair, which goes on without it in a record of its own.
INLINE void leave_orphaned_repair(Replication &r, Index id, const Customer &c, Index s) {
  const int repair_id = r.new_customer();
  Customer &repair = r.records[repair_id].customer = c;
  repair.flags = ORPHANED;
  repair.deadline = FOREVER;
  if (HAS_BELONGINGS) {
    r.belongings(repair_id) = {};
    r.belongings(repair_id).crew = (short)r.belongings(id).crew;
  }
  if (c.activity == DOWN)
    return schedule_customer<true>(r, repair_id, repair, c.mark, SERVICE);
  LineState &line = r.core.lines[r.station(s).crew_line()];
  link(r, line, repair_id, r.records[id].previous, behind(r, line, id));
}

INLINE void set_servers(Replication &r, Index s, int servers) {
  if (r.is_sharing(s))
    advance_clock(r, s);
  account_duty(r, s);
  r.core.stations[s].servers = servers;
  if (r.is_sharing(s))
    retime(r, s);
  wake(r, s);
}

// Moves on to a schedule's next period, and returns it.
template <class Shift> INLINE const Segment &next_period(Replication &r, Shift &shift, Event event) {
  const Segment &period = r.job.segment(shift);
  shift = period.next;
  if (period.next >= 0)
    schedule(r, {r.now + period.length, event.kind, event.owner}, event.owner);
  return period;
}
