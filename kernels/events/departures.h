// Leaving a station: completions, routing, blocking, abandonment; and staffing changes.
#pragma once
#include "events/servers.h"

struct Departures : Servers {
  using Servers::Servers;

  // A place may have come free at s: let the first customer blocked on it try again.
  INLINE void wake(int s) {
    if (HAS_BLOCKING && at(s, BLOCKED_HEAD) >= 0 && !at(s, WAKING)) {
      at(s, WAKING) = 1;
      set_timer(now, UNBLOCK, s, 0, s);
    }
  }

  // The node with the fewest present or on their way; the uniform `u` breaks ties.
  INLINE int shortest(const Node &node, i64 u) const {
    auto load = [&](int i) {
      const int s = job.node((int)job.number(node.shortest + i)).station;
      return at(s, PRESENT) + at(s, INCOMING);
    };
    i64 fewest_seen = NEVER, ties = 0;
    for (int i = 0; i < node.shortest_count; i++) {
      ties = load(i) < fewest_seen ? 1 : ties + (load(i) == fewest_seen);
      fewest_seen = lesser(fewest_seen, load(i));
    }
    int i = 0;
    for (i64 skip = u * ties >> 32; load(i) != fewest_seen || skip-- > 0;)
      i++;
    return (int)job.number(node.shortest + i);
  }

  // Takes a served customer out of s. Returns them if they arrive somewhere with no event between.
  INLINE int depart(int c, int s, Activity from) {
    if (!is_sharing(job.station(s)))
      free_server(c, s);
    at(s, PRESENT)--;
    change(c, from, MOVING);
    end_visit(c, s, WAS_SERVED);
    if (is_sharing(job.station(s)))
      time_sharing(s);
    wake(s);
    start_from_line(s);
    if (!HAS_ROUTING || at(c, GOAL) < 0) {
      end_journey(c, WAS_SERVED);
      return -1;
    }
    at(c, NODE) = at(c, GOAL);
    if (HAS_BLOCKING || HAS_SHORTEST)
      at(node_of(c).station, INCOMING)++;
    tidy();
    if (calendar.top_key() > now)
      return c;
    set_timer(now, TRANSFER, s, at(c, VISIT), c);
    return -1;
  }

  // A service timer fired. Returns whether the customer departs now.
  INLINE bool on_service(int c, int s) {
    const Station &station = job.station(s);
    if (is_sharing(station)) {
      at(s, SHARED_TIMER) = -1;
      advance_sharing(s);
      ranked(station).remove((int)at(c, PLACE));
    } else if (breaks(station) && at(c, ACTIVITY) == DOWN) {
      change(c, DOWN, IN_SERVICE);
      at(c, LIFE) = draw(station.uptime, at(s, UPTIMES)++);
      run(c, s);
      return false;
    } else {
      pause(c, station);
      if (breaks(station) && at(c, WORK) > 0) {
        change(c, IN_SERVICE, DOWN);
        set_timer(now + draw(station.repair, at(s, REPAIRS)++), SERVICE, s, at(c, VISIT), c);
        return false;
      }
    }
    if (HAS_SHORTEST && node_of(c).shortest_count)
      at(c, GOAL) = shortest(node_of(c), at(c, GOAL));
    if (!HAS_BLOCKING || at(c, GOAL) < 0)
      return true;
    const int to = job.node((int)at(c, GOAL)).station;
    const bool others = at(to, BLOCKED_HEAD) >= 0;
    if (!job.station(to).blocks || (!is_full(to, to == s) && (to == s || !others)))
      return true;
    change(c, IN_SERVICE, BLOCKED);
    at(s, HOLDING)++;
    at(c, NEXT) = -1;
    (others ? at((int)at(to, BLOCKED_TAIL), NEXT) : at(to, BLOCKED_HEAD)) = c;
    at(to, BLOCKED_TAIL) = c;
    return false;
  }

  // Returns the blocked customer who may now move to s, if any.
  INLINE int on_unblock(int s) {
    at(s, WAKING) = 0;
    const int c = (int)at(s, BLOCKED_HEAD);
    if (c < 0 || is_full(s, node_of(c).station == s))
      return -1;
    at(s, BLOCKED_HEAD) = at(c, NEXT);
    at(node_of(c).station, HOLDING)--;
    wake(s);
    return c;
  }

  INLINE void on_abandon(int c, int s) {
    dequeue(c, s);
    at(s, PRESENT)--;
    change(c, WAITING, MOVING);
    end_visit(c, s, HAS_ABANDONED);
    end_journey(c, HAS_ABANDONED);
    wake(s);
  }

  INLINE void on_staffing(int s) {
    const bool sharing = is_sharing(job.station(s));
    if (sharing)
      advance_sharing(s);
    account_duty(s);
    const Segment &shift = job.segment((int)at(s, SHIFT));
    at(s, SERVERS) = shift.servers;
    if ((at(s, SHIFT) = shift.next) >= 0)
      set_timer(now + shift.length, STAFFING, s, 0, s);
    if (sharing)
      time_sharing(s);
    wake(s);
  }
};
