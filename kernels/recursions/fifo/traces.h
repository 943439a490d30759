// The FIFO kernel's recorded arrivals. Each lane replays a day of its own.
#pragma once
#include "plan/job.h"

// What stands in for Chunks of draws: gaps, services and patiences.
struct Replayed {
  Ticks values[3][CHUNK];
  INLINE Ticks get(int k, int i) const { return values[k][i]; }
  template <int FIRST, int N> INLINE void draw(const Chunks<N> &drawn) {
    UNROLL for (int i = 0; i < N * CHUNK; i++) values[FIRST + i / CHUNK][i % CHUNK] = drawn.get(i / CHUNK, i % CHUNK);
  }
};

struct Traces {
  i64 record[LANES], end[LANES]; // indices into the numbers

  INLINE void start(const Job &job, i64 replication) {
    UNROLL for (int l = 0; l < LANES; l++) {
      const i64 day = job.node(0).trace + (replication + l) % job.h->days;
      record[l] = job.number(day);
      end[l] = job.number(day + 1);
    }
  }

  // Customers `index` to `index + CHUNK - 1`, of whom the one before came at `now`. Past the records they come just
  // after the horizon.
  INLINE Replayed next(const Job &job, i64 replication, int index, Ticks now) {
    const Node &node = job.node(0);
    Replayed chunk;
    const int streams[2] = {node.service, node.patience};
    if (node.service >= 0)
      chunk.draw<1>(Chunks<1 + HAS_PATIENCE>(job, streams, replication, index));
    else if (HAS_PATIENCE)
      chunk.draw<2>(Chunks<1>(job, streams + 1, replication, index));
    const i64 *const numbers = job.array<i64>(job.h->numbers_at), after = job.h->horizon + 1;
    UNROLL for (int i = 0; i < CHUNK; i++) {
      if (HAS_INITIAL && index + i < node.initial) {
        chunk.values[0][i] = Ticks{};
        continue;
      }
      Wholes came, service;
      UNROLL for (int l = 0; l < LANES; l++) {
        const bool comes = record[l] < end[l];
        set_lane(came, l, comes ? minimum(numbers[record[l]], after) : after);
        set_lane(service, l, comes ? numbers[record[l] + 1] : 0);
        record[l] += 2;
      }
      chunk.values[0][i] = ticks(came) - now;
      chunk.values[1][i] = node.service >= 0 ? choose(service < 0, chunk.values[1][i], ticks(service)) : ticks(service);
      now = ticks(came);
    }
    return chunk;
  }
};
