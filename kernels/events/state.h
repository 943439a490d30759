// The event kernel's state. This is its one definition: gpusim/backends/compiled/codegen/state.py reads it, fills in
// the sizes and flags of a model, and writes the structs out with their fields packed from wide to narrow.
//
// A field marked ONLY(flags) takes no room in a model without any of them: it reads as 0, and ignores what is written.
// `Serial` counts visits, and has 32 bits unless a replication needs more. `NodeIndex` and `ClassIndex` are as narrow
// as the model allows. All zeros is the state at time 0, and record 0 stands for nobody.
//
// A struct marked COLUMNS(count) is kept in its plural, which has an array for each field: indexing that takes no
// multiplication. The index gives the struct itself, with references for fields.
#pragma once
#include "events/absent.h"
#include "random/pace.h"

// What nearly every event reads of a customer. A GPU thread works on a copy of it in registers.
struct alignas(16) Customer {
  i64 arrived;
  i64 work; // left to do; below 0 until it is known
  ONLY(HAS_SYSTEM, HAS_FORMULAS) i64 entered;
  ONLY(HAS_SYSTEM) i64 total_wait;
  ONLY(HAS_TIMEOUTS) i64 deadline;
  ONLY(HAS_RANKING) i64 ranking;
  i64 wait; // a start from the line changes only what follows, and work that was not known
  ONLY(HAS_JOURNEY_QUEUES) i64 queue_area; // the part of its waits so far that lies in the window
  ONLY(HAS_SPELLS) i64 since;              // in its present activity; without spells, see `since_of`
  ONLY(HAS_INTERRUPTIONS) i64 mark;        // the station's clock when its service last went on, or when its repair ends
  ONLY(HAS_BREAKDOWNS) i64 life;           // the work left in its server
  ONLY(HAS_LOG) i64 started;
  Serial visit; // its number at the station
  ONLY(HAS_RULES, HAS_RETRIALS, HAS_ON_START, HAS_PROVISIONAL)
  Serial number; // and at the node, which indexes its draws
  ONLY(HAS_LOG) Serial name;
  ONLY(HAS_INTERVALS) short interval;
  ONLY(HAS_POOLS) short alternative; // its first need, from the line's first
  NodeIndex node;
  NodeIndex goal;
  u8 activity;
  u8 flags;
  ONLY(HAS_JUNCTIONS, HAS_FORKS) u8 outcome; // of its last visit that was not to a junction
  ONLY(HAS_PROVISIONAL) u8 is_provisional;   // see admission.h
  ONLY(HAS_PROVISIONAL) u8 keeps_place;
  ONLY(HAS_PROVISIONAL) u8 risks_balking;
};

// What a customer carries, and a fork hands on to its copies.
struct alignas(16) Belongings {
  ONLY(HAS_ATTRIBUTES) double attributes[ATTRIBUTES];
  ONLY(HAS_AMOUNTS) int amounts[NEEDS];
  ONLY(HAS_KEEPING) int kept[POOLS];
  ONLY(HAS_FORKS) int family; // the record of the customer it is a copy of
  ONLY(HAS_LOGGED_FORKS) Serial copy;
  ONLY(HAS_CREWS) short crew; // the alternative that is repairing its server
  ONLY(HAS_FORMULAS, HAS_RULES, HAS_ON_ARRIVAL, HAS_ON_START) ClassIndex kind;
  ONLY(HAS_CLASS_CHANGES) ClassIndex first_kind;
};

// A customer who has forked, until its copies are all gone.
struct Family {
  ONLY(HAS_KEEPING) int passed[POOLS]; // kept by the copies that wait at the join
  int copies;
  int alive;
  int gathered;
  int quorum; // 0 until a copy reaches a join
  int site;
  ONLY(HAS_BLOCKING) int completer; // the copy that has a place at the join, or is blocked for one
  u8 standing;
  u8 has_failures;
  u8 last_failure;
};

struct alignas(16) HeapNode {
  i64 key;
  u64 tie;
  u32 last_tie;
  int child;
  int next;
  int previous; // or its parent, if it is the first child
};

// One for each customer, and before them one for each timer that is not a customer's.
struct Record {
  Customer customer;
  HeapNode timer;
  ONLY(HAS_RANKING, HAS_PREEMPTION) HeapNode rank; // in a sorted line, or among those who may be displaced
  ONLY(HAS_PACING) HeapNode finish;
  ONLY(HAS_BELONGINGS) Belongings belongings;
  ONLY(HAS_FORKS) Family family;
  int next;                                   // in a line, among the blocked, the spare servers or the free records
  ONLY(HAS_LEAVERS, HAS_RANDOM) int previous; // in a line; or its place in a random one
  ONLY(HAS_TREE_SLOTS) u32 slot;              // of its latest timer there
  ONLY(HAS_RANDOM) int shelves[SHELVES];      // record i holds the i-th customer of each random line
};

COLUMNS(STATIONS) struct StationState {
  ONLY(HAS_DUTY) i64 duty_since;
  ONLY(HAS_PACING) i64 clock; // the work that each service under way has had
  ONLY(HAS_PACING) i64 clock_since;
  ONLY(HAS_SHARING) i64 remainder; // of dividing the work among those present
  ONLY(HAS_SPEED) double fraction; // of a tick of work
  ONLY(HAS_SPEED) double speed;
  ONLY(HAS_SPEED) double rate; // of the clock
  Serial visits;
  ONLY(HAS_BREAKDOWNS) Serial uptimes;
  ONLY(HAS_BREAKDOWNS) Serial repairs;
  ONLY(HAS_LIMITS) int places; // see `places_of`
  int servers;
  int busy;                                  // blocked and broken ones too
  ONLY(HAS_SHARING, HAS_GHOSTS) int present; // see `present_at`
  int queued;
  ONLY(HAS_PROVISIONAL) int provisional;                 // of the queued
  ONLY(HAS_SHORTEST, HAS_PRESENT_FORMULAS) int incoming; // routed here at this instant
  ONLY(HAS_BLOCKING) int reserved;
  ONLY(HAS_BLOCKING) int holding;       // servers here that are blocked
  ONLY(HAS_BLOCKING) int first_blocked; // on their way here
  ONLY(HAS_BLOCKING) int last_blocked;
  ONLY(HAS_BREAKDOWNS) int broken;
  ONLY(HAS_BREAKDOWNS) int spare; // a stack of records, each with the life of an idle server
  ONLY(HAS_SHIFTS) int shift;
  ONLY(HAS_PREEMPTION) int victims; // heaps
  ONLY(HAS_PACING) int finishing;
  ONLY(HAS_BLOCKING) u8 is_waking;
  ONLY(HAS_PACING) u8 is_timed;
  ONLY(HAS_LEVEL) u8 has_passed;
};

struct LineState {
  ONLY(HAS_RANDOM) Serial picks;
  int first; // or the root of its heap
  int last;
  ONLY(HAS_RANDOM) int length;
};

struct SourceState {
  ONLY(HAS_RATES) Pace pace;
  ONLY(HAS_TRACE) i64 record;
  ONLY(HAS_TRACE) i64 records_end;
  ONLY(HAS_RATE_FORMULAS) double residue; // of a unit exponential
  ONLY(HAS_RATE_FORMULAS) double rate;    // per tick
  ONLY(HAS_RATE_FORMULAS) double factor;
  ONLY(HAS_RATE_FORMULAS) i64 rate_since;
  Serial gaps;
  ONLY(HAS_ATTRIBUTES) Serial entries;
  ONLY(HAS_BATCHES) int to_come;
  ONLY(HAS_INITIAL) int to_place;
  ONLY(HAS_RATES) u8 is_crossing; // its timer is the end of a period, and no arrival
  ONLY(HAS_RATE_FORMULAS) u8 is_timed;
};

COLUMNS(POOLS) struct PoolState {
  ONLY(HAS_POOLS) i64 since;
  ONLY(HAS_POOLS) int size;
  ONLY(HAS_POOLS) int busy;
  ONLY(HAS_HAND_OVERS) int fallen; // free since this instant, and not yet given out
  ONLY(HAS_POOL_SHIFTS) int shift;
  ONLY(HAS_SERVES) int best_rank;
};

// The system itself. If it is small, it lies in a GPU's shared memory or on a CPU's stack.
struct alignas(8) Core {
  ONLY(HAS_SCANNED_SLOTS) i64 slot_keys[SLOTS];
  ONLY(HAS_TREE_SLOTS) double slot_tree[TREE_NODES];
  ONLY(HAS_SCANNED_SLOTS, HAS_TREE_SLOTS) u32 slot_tags[SLOTS];
  StationStates stations;
  LineState lines[LINE_ROOM];                   // see `leading_line`
  ONLY(HAS_LINE_SETS) u64 occupied[LINE_WORDS]; // a bit for each line
  ONLY(HAS_MANAGED) u64 thwarted[LINE_WORDS];   // see queue_sets.h
  SourceState sources[SOURCES];
  ONLY(HAS_CLASSES) Serial arrivals[NODES];
  PoolStates pools;
  ONLY(HAS_VARIABLES) double variables[VARIABLES];
  ONLY(HAS_DIALS) int dials[DIALS];
  ONLY(HAS_ROUND_ROBINS) int turns[ROUND_ROBINS];
  ONLY(HAS_SAMPLES) int sampled[SAMPLE];
};

// Over inner visits, or journeys, that have ended: see accounts.h.
struct Outcomes {
  u64 wait;
  u64 sojourn;
  Serial ended;
  Serial waited;
  ONLY(HAS_TARGET) Serial on_time;
  ONLY(HAS_REFUSALS) Serial refused; // never joined
  ONLY(HAS_LIMITS) Serial lost;
  ONLY(HAS_BALKING) Serial balked;
  ONLY(HAS_PATIENCE) Serial abandoned;
  ONLY(HAS_TIMEOUTS) Serial timed_out;
};

struct NodeSums {
  Outcomes outcomes;
  ONLY(HAS_BLOCKING) u64 blocked;
};

struct SiteSums {
  ONLY(HAS_INTERVALS) Outcomes interval; // the present one
  ONLY(HAS_DUTY) u64 duty;
  ONLY(HAS_SHARING) u64 shared_busy;
};

struct PoolSums {
  u64 busy;
  ONLY(HAS_POOL_SHIFTS, HAS_SIZE_FORMULAS) u64 duty;
};

struct MeasureSums {
  double total;
  u64 weight;
};

// The sums that most events add to. They lie beside the Core, if both fit.
struct alignas(8) Books {
  NodeSums nodes[ROWS];
  ONLY(HAS_SYSTEM) Outcomes journeys[CLASSES];
  ONLY(HAS_INTERVALS, HAS_DUTY) SiteSums sites[SITES];
  ONLY(HAS_POOLS) PoolSums pools[POOLS];
  ONLY(HAS_MEASURES) MeasureSums measures[MEASURES];
};

// What stays in registers during a launch, and is saved between launches.
struct Progress {
  i64 replication;
  i64 now;
  i64 observe_at;
  i64 quiet_until;                     // no edge of the window, an interval or a batch comes up to then
  i64 calm_until;                      // nor an observation, nor a timer outside the slots
  i64 first_key;                       // of the slots
  i64 heap_time;                       // of the first timer in the heap
  ONLY(HAS_LEAVERS) i64 doubtful_time; // no doubtful timer is due before it
  i64 outstanding;                     // past the horizon: the followed journeys and counted visits that have not ended
  ONLY(HAS_SORTED_SLOTS) SlotKeys keys;
  ONLY(HAS_SORTED_SLOTS) i64 epoch;
  ONLY(HAS_SORTED_SLOTS) u64 longest_span; // of a timer in a slot
  ONLY(HAS_CLOSING, HAS_LOG) i64 entered;
  ONLY(HAS_CLOSING) i64 last_exit;
  ONLY(HAS_MOVES) int moves; // at this instant
  int point;                 // the next to observe
  int posted_points;
  int in_system;
  ONLY(HAS_FORKS, HAS_GHOSTS) int live; // with every copy, family and repair that has lost its customer
  ONLY(HAS_INTERVALS) int interval;
  ONLY(HAS_FREE_BITS) u32 free_bits; // the first records, which are then not in the list and not marked ABSENT
  int free_record;
  int records_used;
  int heap;
  ONLY(HAS_SCANNED_SLOTS) u32 free_slots;
  ONLY(HAS_TREE_SLOTS) u32 free_slot;
  int marks;   // the flags of a visit that is counted by its arrival, and begins now
  i64 pending; // these stations may have a server free for their line
  ONLY(HAS_DEFERRING) int pending_end;
  ONLY(HAS_CARRYING, HAS_FEED_FORWARD) u64 carried; // the tags of up to two steps that come next, with no timer
  ONLY(HAS_DEFERRING) u8 is_unsettled;              // a managed station may be able to start someone
  ONLY(HAS_DEFERRING) u8 is_deferred;
  ONLY(HAS_HAND_OVERS) int postponed; // the first timer that waits for the end of the hand-over
  ONLY(HAS_HAND_OVERS) u8 hand_over;
  ONLY(HAS_HAND_OVERS) u8 is_a_goal_hidden; // someone is on the way to a junction that hides it
  u8 is_running;
};

// What is worked out about a station in looking for customers who can never move.
struct Stall {
  int held; // servers, for good
  u8 has_movers;
  u8 is_dead;
};

// The rest of a replication, which few events touch.
struct Ledger {
  u64 low[ROW]; // its sums, as they lie in the Tally
  u64 high[ROW];
  i64 group;
  i64 cut_at;
  i64 fewest; // left to follow so far; NEVER before the horizon
  i64 allowance;
  i64 events_left;
  ONLY(HAS_POOLS) i64 stuck_units[POOLS];
  ONLY(HAS_FORESIGHT) double saved_variables[VARIABLES]; // see foresight.h
  ONLY(HAS_LOGGED_FORKS) Serial copies;
  Stall stalls[STATIONS];
  int observed[OBSERVED]; // the numbers present at the latest points, which are not in the Tally yet
  int renewals;           // since anyone last ended
  u8 is_extended;
};

// A page of one stream's draws.
struct DrawPage {
  i64 number;
  i64 values[DRAWS_IN_PAGE];
};

// The present page of each stream that a node draws from in turn.
struct NodePages {
  i64 gaps[DRAWS_IN_PAGE];
  i64 services[DRAWS_IN_PAGE];
  ONLY(HAS_CHANCES) i64 goals[DRAWS_IN_PAGE];
  ONLY(HAS_PATIENCE) i64 patiences[DRAWS_IN_PAGE];
  ONLY(HAS_TIMEOUTS) i64 timeouts[DRAWS_IN_PAGE];
};

// One thread's storage. The customers' records follow it.
struct alignas(16) Storage {
  Progress progress;
  Core core;
  Books books;
  Ledger ledger;
  ONLY(HAS_PAGES) NodePages node_pages[NODES];
  ONLY(HAS_PAGES) DrawPage pages[STREAMS];
};
