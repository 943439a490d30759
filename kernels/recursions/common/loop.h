// The loop around the kernels that run whole replications at a time, and cannot pause within one. The kernel
// gives STRIDE and `replicate`, which moves `replication` on or returns false if it gave up.
#pragma once

// The plan and the storage come as arguments of their own, so that the compiler knows that they do not overlap.
OUT_OF_LINE void run_share(Job job, const Header *__restrict__ plan, Memory memory, i64 *__restrict__ kept,
                           const Share share) {
  job.h = plan;
  memory.base = kept;
  i64 replication = share.resume ? memory[0] : share.first;
  // The budget left is kept in storage, which spares a GPU thread a register.
  for (memory[1] = share.budget; replication < share.end && memory[1] > 0; memory[1] -= job.h->cost)
    if (!replicate(job, memory, replication, share))
      replication = share.end;
  memory[0] = replication;
  if (replication < share.end)
    raise_to(job.out + PENDING, 1);
}

INLINE void simulate(const Job &job, Memory memory, const Share &share) {
  run_share(job, job.h, memory, memory.base, share);
}
