// Philox4x32-10 (Salmon et al., 2011), on single words or on vectors of them.
#pragma once
#include "base.h"

// Encrypts N counters in place. Several at once hide the multiplier's latency.
template <int N, class Word> INLINE void philox(Word c[][4], u64 key) {
  Word k0 = Word{} + (u32)key, k1 = Word{} + (u32)(key >> 32);
  UNROLL for (int round = 0; round < 10; round++) {
    UNROLL for (int n = 0; n < N; n++) {
      Word high0, low0, high1, low1;
      multiply(c[n][0], 0xD2511F53u, high0, low0);
      multiply(c[n][2], 0xCD9E8D57u, high1, low1);
      c[n][0] = high1 ^ (c[n][1] ^ k0);
      c[n][1] = low1;
      c[n][2] = high0 ^ (c[n][3] ^ k1);
      c[n][3] = low0;
    }
    k0 += 0x9E3779B9u;
    k1 += 0xBB67AE85u;
  }
}

// For `gpusim doctor`: rows of four counter words and two key words become four output words.
INLINE void philox_row(const u32 *in, u32 *out) {
  u32 c[1][4] = {{in[0], in[1], in[2], in[3]}};
  philox<1>(c, in[4] | (u64)in[5] << 32);
  for (int i = 0; i < 4; i++)
    out[i] = c[0][i];
}
