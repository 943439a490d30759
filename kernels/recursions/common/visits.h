// Counting visits whose whole course is known, a lane's worth at a time.
#pragma once
#include "recursions/common/grid.h"
#include "recursions/common/row.h"

constexpr bool MAY_LOSE = PLACE_SLOTS || HAS_LIMITS;

// Whether a customer holds a place only while waiting, and needs none if a server is free.
INLINE bool holds_line(const Station &station) { return !HAS_HELD_STAYS || station.holds_line; }

// One who is lost starts and leaves on coming. One who comes after the horizon is not counted.
struct Visits {
  Ticks came, starts, leaves;
  Mask admitted, patient; // set only where the model can make them false

  INLINE Mask is_served() const { return HAS_PATIENCE ? patient : MAY_LOSE ? admitted : EVERY; }
};

INLINE Mask is_counted(const Header &h, const Visits &v) {
  const Mask arrives = BATCH > 1 ? v.came <= spread(h.horizon) : EVERY; // a batch of one is not taken past the horizon
  return arrives & (HAS_WARMUP ? v.came >= spread(h.warmup) : EVERY);
}

struct VisitSums {
  Ticks wait{}, sojourn{}, queue_area{}, number_area{};
  Count arrivals{}, joined{}, served{}, waited{}, on_time{}, completed{};

  // The outcomes of some visits that came inside the horizon.
  INLINE void add(const Station &station, const Visits &v, Mask counted) {
    const Ticks waits = v.starts - v.came;
    count(arrivals, counted);
    if (MAY_LOSE)
      count(joined, counted & v.admitted);
    if (HAS_PATIENCE)
      count(served, counted & v.is_served());
    if (HAS_TARGET)
      count(on_time, counted & v.is_served() & (waits <= spread(station.wait_target)));
    count(waited, counted & (waits > 0));
    wait += only(counted, waits);
    sojourn += only(counted, v.leaves - v.came);
  }
  // What a visit adds to the window, if it may pass an edge.
  INLINE void add_clipped(const Header &h, const Visits &v) {
    const Ticks horizon = spread(h.horizon), warmup = spread(h.warmup), opening = spread(h.warmup ? h.warmup : -1);
    auto clip = [&](Ticks t) { return minimum(HAS_WARMUP ? maximum(t, warmup) : t, horizon); };
    count(completed, v.is_served() & (v.leaves <= horizon) & (HAS_WARMUP ? v.leaves > opening : EVERY));
    queue_area += clip(v.starts) - clip(v.came);
    number_area += clip(v.leaves) - clip(v.came);
  }
  INLINE Count all_joined() const { return MAY_LOSE ? joined : arrivals; }
  INLINE Count all_served() const { return HAS_PATIENCE ? served : all_joined(); }

  // Calls `counts` or `times` with each Total and its lanes.
  template <class Counts, class Sums> INLINE void each(Counts counts, Sums times) const {
    counts(ARRIVALS, arrivals);
    counts(ENDED, all_joined());
    counts(WAITED, waited);
    counts(COMPLETED, completed);
    if (MAY_LOSE)
      counts(LOST, arrivals - joined);
    if (HAS_PATIENCE)
      counts(ABANDONED, all_joined() - served);
    if (HAS_TARGET)
      counts(ON_TIME, on_time);
    times(WAIT, wholes(wait));
    times(SOJOURN, wholes(sojourn));
    times(QUEUE_AREA, wholes(queue_area));
    times(BUSY_AREA, wholes(number_area - queue_area));
    times(NUMBER_AREA, wholes(number_area));
  }
  INLINE void add_lane(const Row &row, int l) const {
    each([&](Total total, Count n) { row.count(total, lane(n, l)); },
         [&](Total total, Wholes time) { row.add(total, lane(time, l)); });
  }
  template <class Take> INLINE void each_by_interval(Take take) const {
    auto if_kept = [&](Total total, Wholes lanes) {
      if (total < COMPLETED)
        take(total, lanes);
    };
    each(if_kept, if_kept);
  }
};

// The observations at which a batch's visits first show and first do not, as places in an array of changes.
// That holds each lane's change in the number present since the observation before, and a last row for later times.
struct Marks {
  Count came[BATCH], left[BATCH];

  INLINE void clear(const Header &h) {
    UNROLL for (int i = 0; i < BATCH; i++) came[i] = left[i] = Count{} + h.points * LANES;
  }
  template <class Array> INLINE void note(int i, Array changes) const {
    UNROLL for (int l = 0; l < LANES; l++) {
      note_coming(changes.from(l)[(u32)lane(came[i], l)]);
      note_going(changes.from(l)[(u32)lane(left[i], l)]);
    }
  }
  template <class Array> INLINE void note_all(Array changes) const {
    for (int i = 0; i < BATCH; i++)
      note(i, changes);
  }
};

// Adds a batch to the sums, and sets its marks. None of it leaves after `last_exit`.
INLINE void count_batch(const Job &job, const Station &station, const Visits v[BATCH], Ticks last_exit, VisitSums &sums,
                        Marks &marks) {
  const Grid grid{*job.h};
  const Ticks horizon = spread(job.h->horizon);
  if (BATCH > 1 &&
      !any(HAS_WARMUP ? (last_exit > horizon) | (v[0].came <= spread(job.h->warmup)) : last_exit > horizon)) {
    const Ticks wait = sums.wait, sojourn = sums.sojourn;
    const Count served = sums.all_served();
    for (int i = 0; i < BATCH; i++) {
      sums.add(station, v[i], EVERY);
      marks.came[i] = grid.place(v[i].came);
      marks.left[i] = grid.place(v[i].leaves);
    }
    sums.completed += sums.all_served() - served;
    sums.queue_area += sums.wait - wait;
    sums.number_area += sums.sojourn - sojourn;
  } else {
    for (int i = 0; i < BATCH; i++) {
      sums.add(station, v[i], is_counted(*job.h, v[i]));
      sums.add_clipped(*job.h, v[i]);
      marks.came[i] = grid.place(v[i].came, v[i].came <= horizon);
      marks.left[i] = grid.place(v[i].leaves, v[i].leaves <= horizon);
    }
  }
  end_stage(marks);
}
