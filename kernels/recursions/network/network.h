// FIFO stations that do not block, with any classes, visit by visit. As in fifo.h a whole visit is known on arrival, so
// arrivals are the only events and nobody is kept in a line. Gives the same bits as the event kernel. CPU only.
//
// The loop does only what the order of visits depends on. Whether a visit is a customer's last cannot be predicted, so
// it does not ask: it writes down a handover each time, and keeps it only if the customer leaves.
#pragma once
#include "recursions/network/doors.h"

constexpr int STRIDE = 1;

struct Network : Doors {
  Agenda agenda; // each customer's next arrival
  i64 visits = 0;

  INLINE Network(const Job &job, Memory memory, i64 replication)
      : Doors(job, memory, replication), agenda(memory.from(h.customers_at), h.customer_room) {}

  enum Ending { GOES_ON, PAGE_FULL, STAFF_CHANGES, FINISHED, GAVE_UP };
  INLINE Ending give_up(int status) const {
    raise_to(job.out + status, 1);
    return GAVE_UP;
  }

  // Notes the visit on its page. The customer's next arrival goes on the agenda, or else the next newcomer's.
  INLINE void move_on(Memory who, Memory sums, Memory page, i64 goal, i64 leaves) {
    const i64 now = agenda.time(), key = next[LEAVER] = key_of(leaves, leaf_in(agenda.top));
    agenda.replace_first(pick_below_zero(goal, next[NEWCOMER], key)); // first, since the next visit waits on it
    next += goal < 0;
    who[GOAL] = goal;
    who[ORDER] = sums[FIRST_ORDER] + visits++;
    page[CAME] = now;
    page[LEFT] = leaves;
    sums[NEXT_SERVICE] = page[SERVICES + 1]; // fetched ahead, since the next visit here will be waiting on them
    sums[NEXT_GOAL] = page[GOALS + 1];
  }

  // For one who has a place, and is `offered` a server then.
  INLINE Ending join(Memory who, Memory sums, Memory page, Resources own, i64 offered) {
    const i64 now = agenda.time(), gives_up = now + page[PATIENCES];
    const bool is_served = !HAS_PATIENCE || offered <= gives_up;
    const i64 starts = HAS_PATIENCE ? minimum(offered, gives_up) : offered;
    const i64 leaves = starts + pick(is_served, sums[NEXT_SERVICE], 0);
    if (UNLIKELY(leaves >= LAST_TIME))
      return give_up(OUT_OF_RANGE);
    if (UNLIKELY(own.lacks_slots() && offered > now))
      return give_up(NEED_SERVERS);
    move_on(who, sums, page, pick(is_served, sums[NEXT_GOAL], ~(goal_at(sums) + ABANDONS)), leaves);
    who[WAIT_SO_FAR] += starts - now;
    if (MAY_LOSE)
      who[IS_ADMITTED] = true;
    if (HAS_PATIENCE)
      page[SERVICES] = pick(is_served, page[SERVICES], ABANDONED_VISIT);
    own.hold_server(sums, is_served, leaves);
    own.hold_place(sums, starts, leaves);
    own.note_level(offered > now && now <= h.horizon, now, starts);
    return GOES_ON;
  }

  INLINE Ending visit() {
    const Memory who = traveler(agenda.top);
    const Memory sums = node_at(who[GOAL]);
    const Resources own = resources(sums[STATION]);
    const i64 now = agenda.time(), offered = own.offer(sums, now);
    if (UNLIKELY(sums[ON_PAGE] == PAGE))
      return PAGE_FULL;
    if (own.is_outdated(sums, offered))
      return STAFF_CHANGES;
    const Memory page = sums.from(sums[ON_PAGE]++);
    if (HAS_TRACE) {
      page[SERVICES] = sums[NEXT_SERVICE] = pick_below_zero(who[RECORDED], sums[NEXT_SERVICE], who[RECORDED]);
      who[RECORDED] = -1;
    }
    if (LIKELY(own.has_place(sums, now, offered)))
      return join(who, sums, page, own, offered);
    page[SERVICES] = LOST_VISIT;
    move_on(who, sums, page, ~(goal_at(sums) + TURNED_AWAY), now);
    return GOES_ON;
  }

  // It works on a copy and calls nothing, so that its state stays in registers.
  OUT_OF_LINE Ending visit_while_quiet() {
    Network copy = *this;
    Ending ending;
    do
      ending = copy.visit();
    while (LIKELY(ending == GOES_ON) && LIKELY(copy.agenda.top <= copy.next[DUE]) && !UNLIKELY(copy.agenda.is_tied()));
    (SortedKeys &)agenda = copy.agenda;
    next = copy.next;
    visits = copy.visits;
    return ending;
  }

  // Gives the first key to whoever is first in the event kernel's order. Returns false if that kernel is quicker.
  INLINE bool settle_tie() const {
    Memory first = traveler(agenda.top);
    memory[SEARCHED] +=
        agenda.each_tied([&](i64 key) { first = traveler(key)[ORDER] < first[ORDER] ? traveler(key) : first; });
    swap_travelers(traveler(agenda.top), first);
    return memory[SEARCHED] <= 16 * visits + 65536;
  }

  // Past the horizon, visits go on until the next exit while anyone is awaited, and then until the last counted end.
  INLINE Ending pass_horizon() const {
    if (memory[VISITS_INSIDE] < 0) {
      memory[VISITS_INSIDE] = visits;
      allowance().add_for(memory[FOLLOWED]);
      if (!count_last_pages())
        return give_up(OUT_OF_RANGE);
    }
    const i64 until = (HAS_CLOSING && h.closing) || memory[FOLLOWED] ? LAST_TIME : memory[LAST_END];
    next[DUE] = last_key_at(minimum(time_in(next[NEWCOMER]), until));
    return agenda.time() <= until ? GOES_ON : FINISHED;
  }

  // What must be done at the doors before the next visit.
  INLINE Ending attend_doors() {
    while (agenda.top > next[DUE]) {
      if (!count_exits() || allowance().overdrawn())
        return give_up(OUT_OF_RANGE);
      if (next == page_end()) {
        turn_handovers();
      } else if (agenda.time() <= time_in(next[NEWCOMER])) {
        return pass_horizon();
      } else if (!agenda.put_first(enter_unaided())) {
        return give_up(NEED_CUSTOMERS);
      }
    }
    return GOES_ON;
  }

  INLINE Ending advance() {
    if (const Ending ending = attend_doors())
      return ending;
    if (agenda.is_tied() && !settle_tie())
      return give_up(OUT_OF_RANGE);
    const Ending ending = visit_while_quiet();
    if (ending != PAGE_FULL && ending != STAFF_CHANGES)
      return ending;
    const Memory sums = node_at(traveler(agenda.top)[GOAL]);
    const bool goes_on = HAS_SHIFTS && ending == STAFF_CHANGES ? change_staff((int)sums[STATION], agenda.time(), true)
                                                               : turn_page((int)sums[NODE], memory[VISITS_INSIDE] < 0);
    return goes_on ? GOES_ON : give_up(OUT_OF_RANGE);
  }

  INLINE Ending travel() {
    open();
    open_doors();
    memory[SEARCHED] = 0;
    memory[VISITS_INSIDE] = -1;
    Ending ending;
    while ((ending = advance()) == GOES_ON) {
    }
    if (ending != FINISHED)
      return ending;
    finish_rosters(maximum(memory[LAST_END], memory[LAST_EXIT]));
    allowance().take(true, visits - memory[VISITS_INSIDE]);
    return allowance().overdrawn() ? give_up(OUT_OF_RANGE) : ending;
  }
};

INLINE bool replicate(const Job &job, Memory memory, i64 &replication, const Share &share) {
  const bool has_finished = Network(job, memory, replication).travel() == Network::FINISHED;
  if (has_finished)
    NetworkSums(job, memory, replication).add_to_tally();
  replication += share.stride;
  return has_finished;
}
