// Counting visits whose whole course is known, a lane's worth at a time. Both shortcut kernels use it.
#pragma once
#include "grid.h"
#include "outcomes.h"

// An array of changes has a row for each observation, and one for times past them all. With several lanes, comings and
// goings are apart, so that fewer additions wait on one another.
constexpr int CHANGE_ROW = LANES > 1 ? 2 * LANES : 1;
constexpr bool MAY_LOSE = PLACE_SLOTS || HAS_LIMITS;

// One who is lost, or comes after the horizon, starts and leaves on coming.
struct Visits {
  Ticks came, starts, leaves;
  Mask admitted, patient; // set only where the model can make them false
};

struct VisitSums {
  Ticks wait{}, sojourn{}, queue_area{}, number_area{};
  Count arrivals{}, joined{}, abandoned{}, waited{}, on_time{}, completed{};

  // `INNER` visits lie wholly inside the window. They need no clipping, and are left out of the areas.
  template <bool INNER> INLINE void add(const Job &job, const Station &station, const Visits &v) {
    const Header &h = *job.h;
    const Ticks horizon = spread(h.horizon), warmup = spread(h.warmup), opening = spread(h.warmup ? h.warmup : -1);
    const Ticks waits = v.starts - v.came;
    const Mask arrives = INNER ? EVERY : v.came <= horizon, joins = MAY_LOSE ? v.admitted : arrives;
    const Mask served = HAS_PATIENCE ? v.patient : joins, done = INNER ? served : served & (v.leaves <= horizon);
    const Mask late = HAS_WARMUP && !INNER ? v.came >= warmup : EVERY;
    if (MAY_LOSE)
      count(arrivals, arrives & late);
    count(joined, joins & late);
    count(waited, late & (waits > 0));
    count(completed, HAS_WARMUP && !INNER ? done & (v.leaves > opening) : done);
    if (HAS_PATIENCE)
      count(abandoned, joins & late & !served);
    if (HAS_TARGET)
      count(on_time, served & late & (waits <= spread(station.wait_target)));
    wait += only(late, waits);
    sojourn += only(late, v.leaves - v.came);
    if (!INNER) {
      auto clip = [&](Ticks t) { return lesser(HAS_WARMUP ? greater(t, warmup) : t, horizon); };
      queue_area += clip(v.starts) - clip(v.came);
      number_area += clip(v.leaves) - clip(v.came);
    }
  }

  // Calls `counts` or `times` with each Total and its lanes.
  template <class Counts, class Sums> INLINE void each(Counts counts, Sums times) const {
    counts(ARRIVALS, MAY_LOSE ? arrivals : joined);
    counts(ENDED, joined);
    counts(WAITED, waited);
    counts(COMPLETED, completed);
    if (MAY_LOSE)
      counts(LOST, arrivals - joined);
    if (HAS_PATIENCE)
      counts(ABANDONED, abandoned);
    if (HAS_TARGET)
      counts(ON_TIME, on_time);
    times(WAIT, wholes(wait));
    times(SOJOURN, wholes(sojourn));
    times(QUEUE_AREA, wholes(queue_area));
    times(BUSY_AREA, wholes(number_area - queue_area));
    times(NUMBER_AREA, wholes(number_area));
  }
};

// The observations at which a batch's visits first show and first do not, as places in an array of changes.
struct Marks {
  Count came[BATCH], left[BATCH];

  INLINE void clear(const Header &h) {
    UNROLL for (int i = 0; i < BATCH; i++) came[i] = left[i] = Count{} + h.points * CHANGE_ROW;
  }
  template <class Array> INLINE void note(int i, Array changes) const {
    UNROLL for (int l = 0; l < LANES; l++) {
      changes.from(l)[(u32)lane(came[i], l)]++;
      changes.from(CHANGE_ROW - LANES + l)[(u32)lane(left[i], l)]--;
    }
  }
  template <class Array> INLINE void note_all(Array changes) const {
    UNROLL for (int i = 0; i < BATCH; i++) note(i, changes);
  }
};

// Each lane's change in the number present since the observation before.
template <class Array> INLINE auto change_at(Array changes, i64 point) {
  const auto first = changes.lanes(point * CHANGE_ROW);
  return LANES > 1 ? decltype(first)(first + changes.lanes(point * CHANGE_ROW + LANES)) : first;
}

// Adds a batch to the sums, and sets its marks. None of it leaves after `last_exit`.
INLINE void count_batch(const Job &job, const Station &station, const Visits v[BATCH], Ticks last_exit, VisitSums &sums,
                        Marks &marks) {
  const Grid grid{*job.h};
  const Ticks horizon = spread(job.h->horizon);
  if (BATCH > 1 &&
      !any(HAS_WARMUP ? (last_exit > horizon) | (v[0].came <= spread(job.h->warmup)) : last_exit > horizon)) {
    const Ticks wait = sums.wait, sojourn = sums.sojourn;
    UNROLL for (int i = 0; i < BATCH; i++) {
      sums.add<true>(job, station, v[i]);
      marks.came[i] = grid.index(v[i].came) * CHANGE_ROW;
      marks.left[i] = grid.index(v[i].leaves) * CHANGE_ROW;
    }
    sums.queue_area += sums.wait - wait;
    sums.number_area += sums.sojourn - sojourn;
  } else {
    UNROLL for (int i = 0; i < BATCH; i++) {
      sums.add<false>(job, station, v[i]);
      marks.came[i] = grid.index(v[i].came, v[i].came <= horizon) * CHANGE_ROW;
      marks.left[i] = grid.index(v[i].leaves, v[i].leaves <= horizon) * CHANGE_ROW;
    }
  }
  end_stage(marks);
}

// Adds the visit in lane `l` to its arrival interval and the histogram of waits. `interval` is that of the visit
// before.
INLINE void report(const Job &job, int n, i64 replication, const Visits &v, int l, int &interval) {
  const Header &h = *job.h;
  const i64 came = lane(v.came, l), wait = lane(v.starts, l) - came;
  if (came > h.horizon || came < h.warmup)
    return;
  const bool joins = !MAY_LOSE || lane((Count)v.admitted, l), served = HAS_PATIENCE ? lane((Count)v.patient, l) : joins;
  if (HAS_QUANTILES && h.quantiles && joins)
    count_wait(job, n, replication, wait);
  if (HAS_INTERVALS && h.intervals) {
    const int s = job.node(n).station;
    add_outcome(job, interval_sums(job, s, replication, interval = interval_at(job, came, interval)),
                served  ? WAS_SERVED
                : joins ? HAS_ABANDONED
                        : WAS_LOST,
                joins, wait, lane(v.leaves, l) - came, served && wait <= job.station(s).wait_target);
  }
}

// For a model that drains: its last customer left at `last_exit`.
INLINE void add_closing(const Job &job, u64 *row, i64 last_exit) {
  if (HAS_CLOSING && job.h->closing) {
    job.add(row + job.run_sums() + FINISH, last_exit);
    job.add(row + job.run_sums() + DURATION, job.h->horizon - job.h->warmup);
  }
}
