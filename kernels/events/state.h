// The event kernel's storage: customers, stations, sources and the calendar of timers.
#pragma once
#include "events/tournament.h"
#include "plan/job.h"

// The order of events at one instant. Nothing starts between a staffing change and a completion
// that would not start after both, so staffing may go first.
enum Phase { STAFFING, SERVICE, UNBLOCK, ABANDON, TRANSFER, RETRY, INITIAL, OUTSIDE };

// What a customer is doing. A timed activity is named by the sum that its time goes to.
enum Activity {
  ABSENT,
  MOVING,
  SHARING,
  WAITING = QUEUE_AREA,
  IN_SERVICE = BUSY_AREA,
  BLOCKED = BLOCKED_AREA,
  DOWN = DOWN_AREA,
  IN_ORBIT = ORBIT_AREA
};
enum Journey { FOLLOWED = 1, ADMITTED = 2 };

enum CustomerWord {
  NODE,
  ACTIVITY,
  SINCE,
  VISIT,
  ARRIVED,
  MARK,
  WORK,
  DELAY,
  NEXT,
  GOAL,
  ENTERED,
  JOURNEY,
  TOTAL_DELAY,
  PREVIOUS,
  TIMER,
  PLACE,
  LIFE,
  INTERVAL,
  NAME,
  STARTED,
  CUSTOMER_END
};
enum StationWord {
  SERVERS,
  BUSY,
  PRESENT,
  QUEUED,
  VISITS,
  HEAD,
  TAIL,
  RUN_ENDED,
  RUN_LOW,
  RUN_HIGH,
  INCOMING,
  SHIFT,
  DUTY_SINCE,
  BLOCKED_HEAD,
  BLOCKED_TAIL,
  WAKING,
  HOLDING,
  PICKS,
  SPARE,
  UPTIMES,
  REPAIRS,
  HAS_PASSED,
  STALL,
  STATION_END,
  // Processor sharing has no waiting line or breakdowns, and uses those words.
  VIRTUAL = HEAD,
  SHARED_SINCE = TAIL,
  SHARED_TIMER = PICKS
};
enum NodeWord { NUMBER, GAPS, TO_COME, TO_PLACE, RECORD, RECORDS_END, CROSSING, PACE, NODE_END = PACE + PACE_WORDS };
static_assert((int)CUSTOMER_END <= CUSTOMER_WORDS && (int)STATION_END <= STATION_WORDS, "");
static_assert((int)NODE_END <= NODE_WORDS, "");

// What stays in registers during a launch, and is saved between launches.
struct Registers {
  i64 replication, now, clipped, observe_at, outstanding, in_system, entered, fewest, allowance, events_left;
  i64 group, cut_at, last_exit;
  int point, interval, free_customer, customers_used, stale, running;
};

struct State : Registers {
  const Job job;
  const Header &h;
  const Memory memory, customers;
  const Tournament calendar;
  Draws draws;
  u64 *row;
  bool failed;

  INLINE State(const Job &job, Memory memory)
      : Registers{}, job(job), h(*job.h), memory(memory), customers(memory.from(h.customers_at)),
        calendar{memory.from(h.calendar_at), h.timer_room}, draws(job, memory), row(nullptr), failed(false) {}

  INLINE i64 &at(int c, CustomerWord w) const { return customers[(i64)c * CUSTOMER_WORDS + w]; }
  INLINE i64 &at(int s, StationWord w) const { return memory[SAVED_WORDS + s * STATION_WORDS + w]; }
  INLINE int words_of(int n) const { return SAVED_WORDS + h.stations * STATION_WORDS + n * NODE_WORDS; }
  INLINE i64 &at(int n, NodeWord w) const { return memory[words_of(n) + w]; }
  INLINE const Node &node_of(int c) const { return job.node((int)at(c, NODE)); }
  INLINE i64 draw(int stream, i64 index) const { return draws.draw(job, stream, replication, index); }
  INLINE bool in_window(i64 t) const { return (!HAS_WARMUP || t >= h.warmup) && t <= h.horizon; }

  // Gives up on the range: the host runs it again with more room, or reports the error.
  INLINE void fail(int status) {
    raise_to(job.out + status, 1);
    failed = true;
  }

  // The timer that just fired stays in the tree as `stale`, since a new one usually takes its leaf.
  INLINE int set_timer(i64 time, Phase phase, int where, i64 visit, int item) {
    if (RARELY(calendar.full() || time >= NEVER)) {
      fail(time >= NEVER ? OUT_OF_RANGE : NEED_TIMERS);
      return -1;
    }
    stale = -1;
    return calendar.add(time, (i64)phase << 58 | (i64)where << 40 | visit, item);
  }
  INLINE void tidy() {
    if (stale >= 0)
      calendar.drop(stale);
    stale = -1;
  }
  INLINE void cancel(i64 &timer) {
    if (timer >= 0) {
      tidy();
      calendar.remove((int)timer);
    }
    timer = -1;
  }

  INLINE int new_customer() {
    int c = free_customer;
    if (c >= 0)
      free_customer = (int)at(c, NEXT);
    else if (RARELY((c = customers_used++) >= h.customer_room)) {
      fail(NEED_CUSTOMERS);
      return -1;
    }
    return c;
  }
  INLINE void free_up(int c) {
    at(c, ACTIVITY) = ABSENT;
    at(c, NEXT) = free_customer;
    free_customer = c;
  }
};
