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

  enum Ending { GOES_ON, PAGE_FULL, STAFF_CHANGES, FINISHED, GAVE_UP };
  INLINE Ending give_up(int status) const {
    raise_to(job.out + status, 1);
    return GAVE_UP;
  }

  INLINE void clear_places() const {
    for (int s = 0; s < h.stations && HAS_LIMITS; s++) {
      if (const Station &station = job.station(s); PLACES_RISE)
        PlaceRing{memory.from(station.places_at)}.clear(station.held_places);
      else if (is_limited(station))
        places(station).clear(NEVER);
    }
  }
  INLINE bool has_place(Memory sums, const Station &station, i64 now, i64 offered) const {
    if (!HAS_LIMITS || (HAS_NO_ROOM && holds_line(station) && offered == now))
      return true;
    return PLACES_RISE ? ring(sums).earliest() <= now : !is_limited(station) || places(station).earliest() <= now;
  }
  INLINE void hold_place(Memory sums, const Station &station, i64 starts, i64 leaves) const {
    if (HAS_LIMITS && PLACES_RISE)
      ring(sums).hold(starts);
    else if (is_limited(station))
      places(station).hold(holds_line(station) ? starts : leaves);
  }

  INLINE Memory free_servers(Memory sums) const {
    return HAS_CLASSES ? memory.from(sums[SERVERS_AT]) : sums.from(POOL);
  }
  INLINE void hold_server(Memory sums, const Station &station, bool is_served, i64 leaves) const {
    const i64 held = pick(is_served && !(HAS_UNLIMITED && station.most_servers == UNLIMITED), leaves, 0);
    if constexpr (const Memory free = free_servers(sums); SERVER_SLOTS != STORED)
      insert_sorted<SERVER_SLOTS, !HAS_PATIENCE && !HAS_UNLIMITED>(free, held);
    else
      servers(station).hold(held);
  }

  // Puts the customer's next arrival on the agenda, or if it has none, the next newcomer's. Notes the visit on its
  // page.
  INLINE void move_on(Traveler &who, Memory sums, Memory page, i64 goal, i64 leaves) {
    const i64 now = agenda.time(), key = next->leaver = key_of(leaves, leaf_in(agenda.top));
    agenda.replace_first(pick(goal < 0, next->newcomer, key)); // first, since the next visit waits on it
    next += goal < 0;
    who.goal = goal;
    who.order = sums[FIRST_ORDER] + visits++;
    page[CAME] = now;
    page[LEFT] = leaves;
    sums[NEXT_SERVICE] = page[SERVICES + 1]; // fetched ahead, since the next visit here will be waiting on them
    sums[NEXT_GOAL] = page[GOALS + 1];
  }

  // For one who has a place, and is `offered` a server then.
  INLINE Ending join(Traveler &who, Memory sums, Memory page, const Station &station, i64 offered) {
    const i64 now = agenda.time(), gives_up = now + page[PATIENCES];
    const bool is_served = !HAS_PATIENCE || offered <= gives_up;
    const i64 starts = HAS_PATIENCE ? lesser(offered, gives_up) : offered;
    const i64 leaves = starts + pick(is_served, sums[NEXT_SERVICE], 0);
    if (RARELY(leaves >= LAST_TIME))
      return give_up(OUT_OF_RANGE);
    if (SERVER_SLOTS == STORED && RARELY(offered > now && station.most_servers > slots(station)))
      return give_up(NEED_SERVERS);
    move_on(who, sums, page, pick(is_served, sums[NEXT_GOAL], ~(goal_at(sums) + ABANDONS)), leaves);
    who.wait += starts - now;
    if (MAY_LOSE)
      who.is_admitted = true;
    if (HAS_PATIENCE)
      page[SERVICES] = pick(is_served, page[SERVICES], ABANDONED_VISIT);
    hold_server(sums, station, is_served, leaves);
    hold_place(sums, station, starts, leaves);
    if (has_level(station)) {
      passed(station) |= offered > now && line(station).earliest() > now && now <= h.horizon;
      line(station).hold(starts);
    }
    return GOES_ON;
  }

  INLINE Ending visit() {
    Traveler &who = traveler(agenda.top);
    const Memory sums = node_at(who.goal);
    const Station &station = job.station((int)sums[STATION]);
    const i64 now = agenda.time();
    const i64 offered = greater(SERVER_SLOTS == STORED ? servers(station).earliest() : free_servers(sums)[0], now);
    if (RARELY(sums[ON_PAGE] == PAGE))
      return PAGE_FULL;
    if (HAS_SHIFTS && RARELY(offered >= memory[sums[ROSTER_AT] + Roster::CHANGE_AT]))
      return STAFF_CHANGES;
    const Memory page = sums.from(sums[ON_PAGE]++);
    if (HAS_TRACE) {
      page[SERVICES] = sums[NEXT_SERVICE] = pick(who.service < 0, sums[NEXT_SERVICE], who.service);
      who.service = -1;
    }
    if (USUALLY(has_place(sums, station, now, offered)))
      return join(who, sums, page, station, offered);
    page[SERVICES] = LOST_VISIT;
    move_on(who, sums, page, ~(goal_at(sums) + TURNED_AWAY), now);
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

  // Returns false if there have been too many changes.
  APART bool change_staff(int s, i64 now, bool arriving) const {
    roster(job.station(s)).catch_up(job, servers(job.station(s)), now, arriving, allowance());
    return !allowance().overdrawn();
  }

  INLINE Ending advance() {
    if (const Ending ending = attend_doors())
      return ending;
    if (agenda.is_tied() && !settle_tie())
      return give_up(OUT_OF_RANGE);
    const Ending ending = visit_while_quiet();
    if (ending != PAGE_FULL && ending != STAFF_CHANGES)
      return ending;
    const Memory sums = node_at(traveler(agenda.top).goal);
    const bool goes_on = HAS_SHIFTS && ending == STAFF_CHANGES ? change_staff((int)sums[STATION], agenda.time(), true)
                                                               : turn_page((int)sums[NODE], !memory[PAST_HORIZON]);
    return goes_on ? GOES_ON : give_up(OUT_OF_RANGE);
  }

  // Returns false if it gave up.
  INLINE bool travel() {
    open();
    open_doors();
    clear_places();
    memory[SEARCHED] = memory[PAST_HORIZON] = 0;
    Ending ending;
    while ((ending = advance()) == GOES_ON) {
    }
    if (ending == GAVE_UP)
      return false;
    for (int s = 0; s < h.stations && HAS_SHIFTS; s++)
      change_staff(s, greater(memory[LAST_END], memory[LAST_EXIT]), false);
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
