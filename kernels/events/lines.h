// A station's waiting line, under each discipline.
#pragma once
#include "events/accounts.h"

struct Lines : Accounts {
  using Accounts::Accounts;

  // A station's own storage: the ranked line (or the array drawn from at random), those who may be
  // displaced, and the time to failure left in each idle server.
  INLINE Tournament ranked(const Station &s) const { return {memory.from(s.line_at), s.line_room}; }
  INLINE Tournament victims(const Station &s) const {
    return {memory.from(s.line_at + 6LL * s.line_room), s.line_room};
  }
  INLINE Memory lives(const Station &s) const { return memory.from(s.line_at + 12LL * s.line_room); }

  INLINE static bool is_ranked(const Station &s) { return HAS_RANKS && s.discipline >= PRIORITY; }
  INLINE static bool is_random(const Station &s) { return HAS_RANDOM && s.discipline == RANDOM; }
  INLINE static bool is_preemptive(const Station &s) { return HAS_PREEMPTION && s.discipline == PREEMPTIVE; }
  INLINE static bool is_sharing(const Station &s) { return HAS_SHARING && s.discipline == PROCESSOR_SHARING; }
  INLINE static bool breaks(const Station &s) { return HAS_BREAKDOWNS && s.uptime >= 0; }

  INLINE void enqueue(int c, int s) {
    const Station &station = job.station(s);
    const i64 length = at(s, QUEUED)++;
    at(c, MARK) = now;
    if (is_ranked(station)) {
      at(c, PLACE) = ranked(station).add(node_of(c).rank, at(c, VISIT), c);
    } else if (is_random(station)) {
      at(c, PLACE) = length;
      memory[station.line_at + length] = c;
    } else {
      const int tail = (int)at(s, TAIL);
      at(c, NEXT) = -1;
      if (HAS_PATIENCE || HAS_LIFO)
        at(c, PREVIOUS) = length ? tail : -1;
      (length ? at(tail, NEXT) : at(s, HEAD)) = c;
      at(s, TAIL) = c;
    }
  }

  INLINE void dequeue(int c, int s) {
    const Station &station = job.station(s);
    const i64 length = --at(s, QUEUED);
    at(c, DELAY) += now - at(c, MARK);
    if (is_ranked(station)) {
      ranked(station).remove((int)at(c, PLACE));
    } else if (is_random(station)) {
      const int last = (int)memory[station.line_at + length];
      memory[station.line_at + (at(last, PLACE) = at(c, PLACE))] = last;
    } else if (HAS_PATIENCE || HAS_LIFO) {
      const int previous = (int)at(c, PREVIOUS), next = (int)at(c, NEXT);
      (previous >= 0 ? at(previous, NEXT) : at(s, HEAD)) = next;
      (next >= 0 ? at(next, PREVIOUS) : at(s, TAIL)) = previous;
    } else {
      at(s, HEAD) = at(c, NEXT);
    }
  }

  INLINE int next_in_line(int s) {
    const Station &station = job.station(s);
    if (is_ranked(station))
      return (int)ranked(station).item(ranked(station).top());
    if (is_random(station))
      return (int)memory[station.line_at + (draw(station.pick, at(s, PICKS)++) * at(s, QUEUED) >> 32)];
    return (int)at(s, HAS_LIFO && station.discipline == LIFO ? TAIL : HEAD);
  }

  // `leaving` is 1 for a customer who would give up a server here in order to come back.
  INLINE bool is_full(int s, int leaving) const {
    const Station &station = job.station(s);
    const i64 taken = at(s, PRESENT) - leaving + (HAS_BLOCKING && station.blocks ? at(s, INCOMING) : 0);
    return taken - (station.places_in_all ? 0 : greater(at(s, SERVERS), at(s, BUSY) - leaving)) >= station.places;
  }
};
