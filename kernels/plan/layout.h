// The records of a Plan and the slots of a Tally.
// gpusim/engine/layout.py parses this file: keep to one plain field or enumerator list per statement.
// Times are in ticks. An index or a stream of -1 means "none".
#pragma once
#include "platform/base.h"

enum Kind { CONSTANT, TABLE, PARTS, UNIFORM };
enum Discipline { FIFO, LIFO, RANDOM, PRIORITY, PREEMPTIVE, PROCESSOR_SHARING };
enum Sampling { INDEPENDENT, ANTITHETIC, STRATIFIED };
enum Cut { UNCUT, BATCHES, CYCLES };
enum Outcome { WAS_SERVED, WAS_LOST, HAS_BALKED, HAS_ABANDONED, NEVER_FINISHED };

// Sums kept for each node (a class at a station) and for each class in the whole system.
// Those before COMPLETED are over counted customers, and are also kept by arrival interval.
enum Total {
  ARRIVALS,
  LOST,
  BALKED,
  ABANDONED,
  UNFINISHED,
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
enum StationTotal { RUNS, RUN_WAIT, RUN_WAIT_SQUARED, DUTY, SHARED_BUSY, PASSED, STATION_TOTALS };
enum RunTotal { DURATION, FINISH, DEADLOCKED, CUT_SHORT, CUTS, RUN_TOTALS };

// The first words of the output. A word for each station's line and each histogram follows them.
enum Status { PENDING, OUT_OF_RANGE, NEED_CUSTOMERS, NEED_TIMERS, LOGGED, STATUSES };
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
  LOG_FIELDS
};

// Words of per-thread storage that the host sets aside; the kernels assert that they fit.
enum Storage {
  SAVED_WORDS = 24,
  STATION_WORDS = 24,
  NODE_WORDS = 12,
  CUSTOMER_WORDS = 20,
  PARKED_WORDS = 7,
  PACE_WORDS = 5,
  ROSTER_WORDS = 4,
  BUFFER_WORDS = 33
};
// The network kernel gives each node some words, the last of them for a small pool of servers, and then some pages.
enum Travel { TRAVEL_WORDS = 60, POOL_WORDS = 9, TRAVEL_PAGES = 6, HOST_PAGE = 64, DEVICE_PAGE = 4, LEAF_BITS = 14 };
enum Staff { UNLIMITED = 1073741824 };

struct Header {
  u64 seed;
  i64 horizon;
  i64 warmup;
  i64 observe_every;
  u64 observe_inverse; // floor((2^64 - 1) / observe_every)
  double observe_rate; // 1 / observe_every, for the host
  i64 doors;           // no outside arrival comes after this time
  i64 stop_after;
  i64 follow_limit;
  i64 batch_length;
  int points;
  int stations;
  int nodes;
  int classes;
  int streams;
  int system; // whether the whole system is tallied apart from its one station
  int closing;
  int sampling;
  int cut;
  int days;
  int intervals;
  int interval_edges; // index into the numbers
  int quantiles;
  int groups; // each a power of two
  int interval_groups;
  int row; // sums in a group
  // Byte offsets from this header.
  int stations_at;
  int nodes_at;
  int streams_at;
  int segments_at;
  int histograms_at;
  int tables_at;
  int parts_at;
  int numbers_at;
  // Room, and word offsets into a thread's storage.
  int customer_room;
  int timer_room;
  int source_room;
  int first_source;
  int turns;
  int steps; // expected in one call of `replicate`
  int log_room;
  i64 changes_at;
  i64 calendar_at;
  i64 customers_at;
  i64 buffers_at;
  i64 line_at;
  i64 schedules_at;
  // Word offsets into the output.
  i64 sums_at;
  i64 carries; // from a sum to its upper 64 bits
  i64 intervals_at;
  i64 cells_at;
  i64 log_at;
};

struct Station {
  i64 servers;
  i64 places; // waiting places, or places in all if `places_in_all`
  i64 wait_target;
  i64 queue_level;
  i64 most_servers;
  i64 most_present; // with the most servers
  // Word offsets into a thread's storage.
  i64 line_at;
  i64 places_at;
  i64 level_at;
  i64 roster_at;
  int line_room;
  int places_in_all;
  int discipline;
  int blocks;
  int schedule; // first segment
  int balking;  // index into the numbers
  int balking_count;
  int pick;
  int uptime;
  int repair;
};

struct Node {
  i64 initial;
  i64 trace; // index into the numbers: days + 1 offsets of (arrival, service) pairs
  int station;
  int kind; // the customer class
  int rank; // of its priority
  int can_leave;
  int gap;
  int rates; // first segment
  int factor;
  int batch;
  int service;
  int patience;
  int balk;
  int route;
  int shortest; // index into the numbers
  int shortest_count;
  int retry;
  int retry_delay;
};

struct Stream {
  i64 value;
  u32 id;
  int kind;
  int first; // table, or first part
  int parts;
  int few_atoms; // whether comparing with every part beats a search, as for most routing
  float scale;
  int stratum_shift;
  int stratum_bits;
};

// One atom or component of a distribution; it owns the uniforms from `from` up to the next part's.
struct Part {
  i64 value;
  u64 stretch; // maps those uniforms back onto 32 bits
  u32 from;
  int table;
  float scale;
};

struct Segment {
  i64 length;
  i64 servers;
  float rate; // per tick
  float mean;
  int next;
};

struct Histogram {
  i64 at; // first cell
  int groups;
  int width;
};

// Where one model's data lies in the buffers of a launch.
struct Slice {
  i64 plan;
  i64 out;
  i64 work;
};
