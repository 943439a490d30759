// The FIFO kernel's recorded arrivals. Each lane replays a day of its own.
#pragma once
#include "plan/job.h"

// What stands in for Chunks of draws: gaps, services and patiences.
struct Replayed {
  Ticks values[3][CHUNK];
  INLINE Ticks get(int k, int i) const { return values[k][i]; }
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
    Replayed chunk{};
    auto draw = [&](int k, int stream) {
      const Chunks<1> drawn(job, &stream, replication, index);
      UNROLL for (int i = 0; i < CHUNK; i++) chunk.values[k][i] = drawn.get(0, i);
    };
    if (node.service >= 0)
      draw(1, node.service);
    if (HAS_PATIENCE)
      draw(2, node.patience);
    const i64 *const numbers = job.array<i64>(job.h->numbers_at), after = job.h->horizon + 1;
    UNROLL for (int i = 0; i < CHUNK; i++) {
      if (HAS_INITIAL && index + i < node.initial)
        continue;
      Wholes came, service;
      UNROLL for (int l = 0; l < LANES; l++) {
        const bool comes = record[l] < end[l];
        set_lane(came, l, comes ? lesser(numbers[record[l]], after) : after);
        set_lane(service, l, comes ? numbers[record[l] + 1] : 0);
        record[l] += 2;
      }
      chunk.values[0][i] = ticks(came) - now;
      chunk.values[1][i] = choose(service < 0, chunk.values[1][i], ticks(service));
      now = ticks(came);
    }
    return chunk;
  }
};
