// The loop around the two kernels that run whole replications at a time, and cannot pause within one.
// The kernel gives STRIDE and `replicate`, which returns the steps it took, or 0 if it had to give up.
#pragma once

INLINE void simulate(const Job &job, Memory memory, const Share &share) {
  i64 replication = share.resume ? memory[0] : share.first;
  for (i64 spent = 0; replication < share.end && spent < share.budget; replication += share.stride) {
    const i64 steps = replicate(job, memory, replication, (int)lesser<i64>(STRIDE, share.end - replication));
    if (steps == 0)
      return;
    spent += steps + job.h->points;
  }
  memory[0] = replication;
  if (replication < share.end)
    raise_to(job.out + PENDING, 1);
}
