// The CPU entry points. The caller gives each thread its own output and storage.
#include "platform/host.h"
#include "random/host_draws.h"
#include "generated/kernel.h" // stands for the headers of one kernel

#ifdef _WIN32
#define EXPORTED extern "C" __declspec(dllexport)
#else
#define EXPORTED extern "C"
#endif

#ifdef FREESTANDING
#include "platform/freestanding.h"
#endif

EXPORTED void run(const char *plan, u64 *out, i64 *work, i64 first, i64 count, i64 budget, int resume) {
  const Header *h = (const Header *)plan;
  simulate({h, out, {}, h->seed, RoundKeys(h->seed).words}, Work{{work}},
           {first, first + count, maximum(STRIDE, h->passes), budget, resume != 0});
}

// How many replications in a row one pass takes.
EXPORTED int stride() { return STRIDE; }

EXPORTED void known_answers(const u32 *in, u32 *out, int rows) {
  for (int row = 0; row < rows; row++)
    philox_row(in + 6 * row, out + 4 * row);
}
