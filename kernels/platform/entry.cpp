// The CPU entry points. The caller gives each thread its own output and storage.
#include "platform/host.h"
#include "random/host_draws.h"
#include "kernel.h" // stands for fifo.h or network.h and then shortcut.h, or for events.h

extern "C" void run(const char *plan, u64 *out, i64 *work, i64 first, i64 count, i64 budget, int resume) {
  const Header *h = (const Header *)plan;
  simulate({h, out, {}, RoundKeys(h->seed).words}, {work}, {first, first + count, STRIDE, budget, resume != 0});
}

extern "C" void known_answers(const u32 *in, u32 *out, int rows) {
  for (int row = 0; row < rows; row++)
    philox_row(in + 6 * row, out + 4 * row);
}
