// Philox4x32-10 (Salmon et al., 2011), on single words or on vectors of them.
#pragma once
#include "platform/base.h"

constexpr int KEY_WORDS = 20;

// The two words of each round's key.
struct Key {
  u64 seed;
  INLINE u32 operator[](int i) const { return (u32)(seed >> i % 2 * 32) + i / 2 * (i % 2 ? 0xBB67AE85u : 0x9E3779B9u); }
};

// A platform may have its own of these two, for vectors.
template <class Word> INLINE Word ahead(Word x) { return x; }
template <class Word> INLINE Word crossed(Word x) { return x; }

template <int N, class Word, class Rounds> INLINE void philox_round(Word c[][4], Rounds key, int round) {
  UNROLL for (int n = 0; n < N; n++) {
    Word high0, low0, high1, low1;
    multiply(c[n][0], 0xD2511F53u, high0, low0);
    multiply(c[n][2], 0xCD9E8D57u, high1, low1);
    c[n][0] = high1 ^ ahead(c[n][1] ^ key[2 * round]);
    c[n][1] = low1;
    c[n][2] = high0 ^ ahead(c[n][3] ^ key[2 * round + 1]);
    c[n][3] = low0;
  }
}

// Encrypts N counters in place. Several at once hide the multiplier's latency.
// A vector's lanes may be `crossed` by `multiply`. Twice is not at all, so crossing the odd words keeps all in step.
template <int N, class Word, class Rounds> INLINE void philox(Word c[][4], Rounds key) {
  // The counters share much of their first rounds. After those, a loop is kinder to a CPU's cache of instructions.
  constexpr int UNROLLED = sizeof(Word) > 4 ? 2 : 10;
  auto cross = [&] { UNROLL for (int i = 1; i < 4 * N; i += 2) c[i / 4][i % 4] = crossed(c[i / 4][i % 4]); };
  cross();
  UNROLL for (int round = 0; round < UNROLLED; round++) philox_round<N>(c, key, round);
  ROLLED for (int round = UNROLLED; round < 10; round += 2) {
    philox_round<N>(c, key, round);
    philox_round<N>(c, key, round + 1);
  }
  cross();
}

// For `gpusim doctor`: rows of four counter words and two key words become four output words.
INLINE void philox_row(const u32 *in, u32 *out) {
  u32 c[1][4] = {{in[0], in[1], in[2], in[3]}};
  philox<1>(c, Key{in[4] | (u64)in[5] << 32});
  for (int i = 0; i < 4; i++)
    out[i] = c[0][i];
}
