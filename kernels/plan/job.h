// A kernel's view of one Plan and of the output it adds to.
#pragma once
#include "generated/declarations.h"

// A 128-bit total over a count, rounded down; 0 if the count is.
INLINE u64 mean_of(u64 high, u64 low, u64 count) {
  u64 mean = count ? low / count : 0;
  if (UNLIKELY(high))
    ROLLED for (int bit = 63; bit >= 0; bit--) {
      high = high << 1 | (low >> bit & 1);
      mean = mean << 1 | (high >= count);
      high -= high >= count ? count : 0;
    }
  return mean;
}

struct Job {
  const Header *__restrict__ h;
  u64 *out;
  Cells cells;
  u64 seed;               // a copy in registers, so that Philox's keys are worked out once
  const void *round_keys; // on the host, Philox's, each spread over a vector

  template <class T> INLINE const T *array(int at) const { return (const T *)((const char *)h + at); }
  INLINE const Station &station(int i) const { return array<Station>(h->stations_at)[i]; }
  INLINE const Node &node(int i) const { return array<Node>(h->nodes_at)[i]; }
  INLINE const Stream &stream(int i) const { return array<Stream>(h->streams_at)[i]; }
  INLINE const Segment &segment(int i) const { return array<Segment>(h->segments_at)[i]; }
  INLINE i64 number(i64 i) const { return array<i64>(h->numbers_at)[i]; }
  INLINE i64 clip(i64 t) const { return minimum(HAS_WARMUP ? maximum(t, h->warmup) : t, h->horizon); }

  // A group's row holds the nodes' sums, then the classes', the sites', the run's, the pools' and the measures'.
  INLINE u64 *row(i64 group) const { return out + h->sums_at + (group & (h->groups - 1)) * h->row; }
  INLINE int station_sums(int s) const { return (h->rows + h->system * h->classes) * TOTALS + s * STATION_TOTALS; }
  INLINE int run_sums() const { return station_sums(h->sites); }

  // Sums are 128 bits wide, so they add exactly and in any order.
  INLINE void add(u64 *sum, u64 x) const {
    if (UNLIKELY(fetch_add(sum, x) + x < x))
      fetch_add(sum + h->carries, 1);
  }
  INLINE void add_product(u64 *sum, u64 a, u64 b) const {
    add(sum, a * b);
    if (u64 high = high_product(a, b))
      fetch_add(sum + h->carries, high);
  }
};

// The replications that one thread runs, and how much of them one launch may do.
struct Share {
  i64 first, end, stride, budget;
  bool resume;
};

template <class T> union Worded {
  T value;
  i64 words[sizeof(T) / 8];
};
template <class T> INLINE void save_words(const T &value, Memory to) {
  const Worded<T> both{value};
  UNROLL for (int i = 0; i < (int)sizeof(T) / 8; i++) to[i] = both.words[i];
}
template <class T> INLINE void load_words(T &value, Memory from) {
  Worded<T> both{};
  UNROLL for (int i = 0; i < (int)sizeof(T) / 8; i++) both.words[i] = from[i];
  value = both.value;
}
