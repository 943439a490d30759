// The CUDA entry points. blockIdx.y picks the model, so one launch can run many variants.
#include "platform/device.h"
#include "random/device_draws.h"
#include "generated/kernel.h" // stands for the headers of one kernel

extern "C" __global__ void __launch_bounds__(128, RESIDENT_BLOCKS)
    run(const char *plans, u64 *out, i64 *work, u32 *lists, i64 first, i64 count, i64 budget, int resume,
        int shared_cells, int shared_words) {
  extern __shared__ __align__(16) u32 shared[];
  const Slice slice = ((const Slice *)plans)[blockIdx.y];
  const Header *h = (const Header *)(plans + slice.plan);
  const u32 thread = blockIdx.x * blockDim.x + threadIdx.x, threads = gridDim.x * blockDim.x;
  Backlog backlog(list_of(lists, thread, threads));
  const Job job{h, out + slice.out, {shared, shared_cells, shared_words > shared_cells, &backlog}, h->seed, nullptr};

  for (int i = threadIdx.x; i < shared_words; i += blockDim.x)
    shared[i] = 0;
  __syncthreads();
  simulate(job, Work{{work + slice.work + thread, threads}, thread, shared},
           {first + thread, first + count, threads, budget, resume != 0});
  backlog.put_back();
  __syncthreads();
  for (int i = threadIdx.x; i < shared_cells; i += blockDim.x)
    if (shared[i])
      fetch_add(job.out + job.h->cells_at + i, shared[i]);
}

extern "C" __global__ void count_backlog(const char *plans, u64 *out, u32 *lists, u32 threads) {
  extern __shared__ __align__(16) u32 shared[];
  const Slice slice = ((const Slice *)plans)[blockIdx.y];
  const Header *h = (const Header *)(plans + slice.plan);
  if constexpr (BACKLOG_WORDS > 0)
    count_lists({(CellCounts::Slot *)shared, out + slice.out + h->cells_at}, lists, threads);
}

extern "C" __global__ void known_answers(const u32 *in, u32 *out, int rows) {
  const int row = blockIdx.x * blockDim.x + threadIdx.x;
  if (row < rows)
    philox_row(in + 6 * row, out + 4 * row);
}
