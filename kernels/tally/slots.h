// The slots of a Tally. gpusim/tally/headers.py reads this file: keep to plain lists of enumerators.
// Result files name their slots, so slots may be added or moved, but a name keeps its meaning.
#pragma once

enum Outcome { WAS_SERVED, WAS_LOST, HAS_BALKED, HAS_ABANDONED, NEVER_FINISHED, HAS_TIMED_OUT };

// Sums kept for each node (a class at a station) and for each class in the whole system. Times are in ticks.
// Those before COMPLETED are over counted customers, and are also kept by arrival interval.
enum Total {
  ARRIVALS,
  LOST,
  BALKED,
  ABANDONED,
  UNFINISHED,
  TIMED_OUT,
  ENDED,
  WAITED,
  ON_TIME,
  WAIT,
  SOJOURN,
  COMPLETED,
  NUMBER_AREA,
  QUEUE_AREA,
  BUSY_AREA,
  BLOCKED_AREA,
  DOWN_AREA,
  ORBIT_AREA,
  TOTALS
};
// The last three say why visits were left unfinished; the rest of those were only slow.
enum StationTotal {
  RUNS,
  RUN_WAIT,
  RUN_WAIT_SQUARED,
  DUTY,
  SHARED_BUSY,
  PASSED,
  STARVED,
  STRANDED,
  IN_DEADLOCK,
  STATION_TOTALS
};
// EXTENDED counts the replications that went on past `follow_limit`.
enum RunTotal { DURATION, FINISH, DEADLOCKED, CUT_SHORT, CUTS, EXTENDED, RUN_TOTALS };
enum PoolTotal { POOL_BUSY, POOL_DUTY, POOL_TOTALS };
// A replication's sum of a measure is split by its sign, and into digits worth 2^62, 1 and 2^-62.
enum MeasureTotal {
  WEIGHT,
  LEFT_OUT,
  PLUS_HUGE,
  PLUS_WHOLE,
  PLUS_FRACTION,
  MINUS_HUGE,
  MINUS_WHOLE,
  MINUS_FRACTION,
  MEASURE_TOTALS
};

// The first words of the output. A word for each histogram follows them. FAULT holds a replication's complement.
enum Status {
  PENDING,
  OUT_OF_RANGE,
  NEED_CUSTOMERS,
  NEED_SERVERS,
  NEED_LONG_COUNTS,
  FAULT,
  EXPLODED,
  LOGGED,
  PEAK,
  STATUSES
};

// A visit in the log. The bits of each attribute, and the units held of each pool, follow these.
enum LogField {
  LOG_REPLICATION,
  LOG_CUSTOMER,
  LOG_NODE,
  LOG_VISIT,
  LOG_ARRIVED,
  LOG_STARTED,
  LOG_LEFT,
  LOG_WAIT,
  LOG_OUTCOME,
  LOG_COUNTED,
  LOG_COPY,
  LOG_FAMILY,
  LOG_FIELDS
};
