// FIFO stations that do not block, with any classes, visit by visit. As in fifo.h a whole visit is known on arrival, so
// arrivals are the only events and nobody is kept in a line. Gives the same bits as the event kernel. CPU only.
//
// The loop does only what the order of visits depends on. Whether a visit is a customer's last cannot be predicted, so
// it does not ask: it writes down a handover each time, and keeps it only if the customer leaves.
#pragma once
#include "network/doors.h"

constexpr int STRIDE = 1;

struct Network : Doors {
  Agenda agenda; // each customer's next arrival
  i64 visits = 0;

  INLINE Network(const Job &job, Memory memory, i64 replication)
      : Doors(job, memory, replication), agenda(memory.from(h.customers_at), h.customer_room) {}

  enum Ending { GOES_ON, PAGE_FULL, FINISHED, GAVE_UP };
  INLINE Ending give_up(int status) const {
    raise_to(job.out + status, 1);
    return GAVE_UP;
  }

  // Puts the customer's next arrival on the agenda, or if it has none, the next newcomer's.
  INLINE void move_on(i64 goal, i64 leaves) {
    const i64 key = next->leaver = key_of(leaves, leaf_in(agenda.top));
    agenda.replace_first(pick(goal < 0, next->newcomer, key));
    next += goal < 0;
  }

  INLINE Ending visit() {
    Traveler &who = traveler(agenda.top);
    const i64 now = agenda.time(), here = who.goal;
    const Memory sums = node_at(here);
    if (RARELY(sums[ON_PAGE] == PAGE))
      return PAGE_FULL;
    const Memory page = sums.from(sums[ON_PAGE]++);
    if (HAS_TRACE) {
      page[SERVICES] = sums[NEXT_SERVICE] = pick(who.service < 0, sums[NEXT_SERVICE], who.service);
      who.service = -1;
    }
    const Station &station = job.station((int)sums[STATION]);
    const Memory free = HAS_CLASSES ? memory.from(sums[SERVERS_AT]) : sums.from(POOL);
    auto earliest = [&] { return greater(SERVER_SLOTS == STORED ? servers(station).earliest() : free[0], now); };
    if (HAS_SHIFTS && RARELY(earliest() >= memory[sums[ROSTER_AT] + Roster::CHANGE_AT]))
      roster(station).catch_up(job, servers(station), now, true, allowance());
    const i64 offered = earliest(), gives_up = now + page[PATIENCES];
    const bool holds_line = HAS_SHIFTS && station.holds_line;
    const bool joins = !is_limited(station) || places(station).earliest() <= now || (holds_line && offered == now);
    const bool served = joins & (!HAS_PATIENCE || offered <= gives_up);
    const i64 starts = pick(joins, HAS_PATIENCE ? lesser(offered, gives_up) : offered, now);
    const i64 leaves = starts + pick(served, sums[NEXT_SERVICE], 0);
    const i64 goal = pick(served, sums[NEXT_GOAL], ~(here + pick(joins, ABANDONS, TURNED_AWAY)));
    if (RARELY(leaves >= LAST_TIME))
      return give_up(OUT_OF_RANGE);
    move_on(goal, leaves); // first, since the next visit waits on it

    who.goal = goal;
    who.wait += starts - now;
    who.order = sums[FIRST_ORDER] + visits++;
    if (MAY_LOSE)
      who.is_admitted |= joins;
    page[CAME] = now;
    page[LEFT] = leaves;
    if (MAY_LOSE || HAS_PATIENCE)
      page[SERVICES] = pick(served, page[SERVICES], pick(joins, ABANDONED_VISIT, LOST_VISIT));
    sums[NEXT_SERVICE] = page[SERVICES + 1]; // fetched ahead, since the next visit here will be waiting on them
    sums[NEXT_GOAL] = page[GOALS + 1];

    const i64 held = pick(served && !(HAS_UNLIMITED && station.most_servers == UNLIMITED), leaves, 0);
    if constexpr (SERVER_SLOTS != STORED)
      insert_sorted<SERVER_SLOTS, !MAY_LOSE && !HAS_PATIENCE && !HAS_UNLIMITED>(free, held);
    else if (RARELY(offered > now && station.most_servers > slots(station)))
      return give_up(NEED_SERVERS);
    else
      servers(station).hold(held);
    if (is_limited(station))
      places(station).hold(holds_line ? starts : leaves);
    if (has_level(station)) {
      passed(station) |= joins && offered > now && line(station).earliest() > now && now <= h.horizon;
      line(station).hold(starts);
    }
    return GOES_ON;
  }

  // It works on a copy and calls nothing, so that its state stays in registers.
  APART Ending visit_while_quiet() {
    Network copy = *this;
    Ending ending;
    do
      ending = copy.visit();
    while (USUALLY(ending == GOES_ON) && USUALLY(copy.agenda.top <= copy.next->due) && !RARELY(copy.agenda.is_tied()));
    UNROLL for (int row = 0; row < Agenda::ROWS; row++) agenda.rows[row] = copy.agenda.rows[row];
    agenda.top = copy.agenda.top;
    agenda.second = copy.agenda.second;
    next = copy.next;
    visits = copy.visits;
    return ending;
  }

  // Gives the first key to whoever comes first in the event kernel's order. Returns false if that kernel would be
  // quicker.
  INLINE bool settle_tie() const {
    Traveler *const holder = &traveler(agenda.top), *first = holder;
    memory[SEARCHED] +=
        agenda.each_tied([&](i64 key) { first = traveler(key).order < first->order ? &traveler(key) : first; });
    const Traveler other = *holder;
    *holder = *first;
    *first = other;
    return memory[SEARCHED] <= 16 * visits + 65536;
  }

  INLINE Ending pass_horizon() const {
    if (!memory[PAST_HORIZON]++ && !count_last_pages())
      return give_up(OUT_OF_RANGE);
    const bool is_awaited = (HAS_CLOSING && h.closing) || memory[FOLLOWED] || agenda.time() <= memory[LAST_END];
    if (agenda.top >= NEVER || !is_awaited)
      return FINISHED;
    allowance().take(true);
    return GOES_ON;
  }

  // What must be done at the doors before the next visit.
  INLINE Ending attend_doors() {
    while (agenda.top > next->due) {
      if (!count_exits() || allowance().overdrawn())
        return give_up(OUT_OF_RANGE);
      if (next == page_end()) {
        fill_page(*this);
        next = handovers;
      } else if (agenda.time() <= time_in(next->newcomer)) {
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
    if (const Ending ending = visit_while_quiet(); ending != PAGE_FULL)
      return ending;
    return turn_page((int)node_at(traveler(agenda.top).goal)[NODE], !memory[PAST_HORIZON]) ? GOES_ON
                                                                                           : give_up(OUT_OF_RANGE);
  }

  // Returns false if it gave up.
  INLINE bool travel() {
    open();
    open_doors();
    memory[SEARCHED] = memory[PAST_HORIZON] = 0;
    Ending ending;
    while ((ending = advance()) == GOES_ON) {
    }
    if (ending == GAVE_UP)
      return false;
    for (int s = 0; s < h.stations && HAS_SHIFTS; s++) {
      if (const Station &station = job.station(s); has_shifts(station))
        roster(station).catch_up(job, servers(station), greater(memory[LAST_END], memory[LAST_EXIT]), false,
                                 allowance());
    }
    return !allowance().overdrawn() || give_up(OUT_OF_RANGE) != GAVE_UP;
  }
};

INLINE bool replicate(const Job &job, Memory memory, i64 &replication, const Share &share) {
  const bool has_finished = Network(job, memory, replication).travel();
  if (has_finished)
    NetworkSums(job, memory, replication).add_to_tally();
  replication += share.stride;
  return has_finished;
}
