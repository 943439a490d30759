// Carrying out an assignment, one step after another.
#pragma once
#include "formulas/sight.h"

INLINE double real_variate(const Job &job, int first_part, int parts, u32 u) {
  const RealPart &part = part_for(job.array<RealPart>(job.h->real_parts_at) + first_part, parts, u);
  if (part.table < 0)
    return part.value;
  const float drawn = table_value(table_of(job, part.table), parts > 1 ? stretched(part, u) : u);
  return minimum(maximum(part.value + part.scale * drawn, part.least), part.most);
}

// Its draws have the index `number`. `record` is the customer's row of a trace, if it has one.
template <Role ROLE> INLINE void assign(Sight &x, int first_step, Serial number, i64 record = -1) {
  Replication &r = x.r;
  for (int i = first_step; first_step >= 0; i++) {
    const StepView step = r.step(i);
    const i64 drawn = step.stream() >= 0 ? r.draw_late(step.stream(), number) : 0;
    if (HAS_CLASS_CHANGES && step.setting() == CLASS) {
      if (drawn >= 0)
        r.belongings(x.id).kind = (ClassIndex)drawn;
    } else {
      double value;
      if (HAS_TRACE && ROLE == ON_ENTRY && record >= 0 && step.column() >= 0)
        value = double_of(r.job.number(record + step.column()));
      else if (step.stream() >= 0)
        value = real_variate(r.job, step.first_part(), step.parts(), (u32)drawn);
      else
        value = value_of<ROLE>(x, step.formula());
      if (HAS_ATTRIBUTES && step.setting() == ATTRIBUTE)
        r.belongings(x.id).attributes[step.index()] = value;
      else if (HAS_VARIABLES)
        r.core.variables[step.index()] = value;
    }
    if (step.last())
      break;
  }
}
