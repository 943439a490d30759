// The records of a Plan. gpusim/tally/headers.py reads this file: keep to one plain field or list per statement.
// Times are in ticks. An index, a stream or a formula of -1 means "none".
//
// A station here is one copy, and a `site` is a station as it is reported, with all its copies. A node is a class at a
// station, and its `row` that class at the site.
#pragma once
#include "platform/base.h"
#include "tally/slots.h"

// Marks what belongs to a model's structure. The event kernel is compiled with these values, where it can be.
#define SHAPE

enum Kind { CONSTANT, TABLE, PARTS, UNIFORM };
enum Discipline { FIFO, LIFO, RANDOM, PRIORITY, PREEMPTIVE, PROCESSOR_SHARING };
enum Order { OLDEST_FIRST, NEWEST_FIRST, AT_RANDOM, BY_FORMULA };
enum Sampling { INDEPENDENT, ANTITHETIC, STRATIFIED };
enum Cut { UNCUT, BATCHES, CYCLES };
enum Counting { BY_ARRIVAL, BY_JOURNEY, WHEN_FINISHED };
// Whether one who waits is sure to be served: see gpusim/planning/starvation.py.
enum Assurance { OVERTAKEN, UNKNOWN, LIGHTLY_LOADED, IN_TURN };
enum Choice { BY_CHANCE, SHORTEST, ROUND_ROBIN, FORK };
enum Setting { VARIABLE, ATTRIBUTE, CLASS };
// Where a formula is worked out. The last four are also the kinds of measure.
enum Role {
  AT_START,
  ON_ENTRY,
  ON_ARRIVAL,
  ON_START,
  ON_EXIT,
  AT_HORIZON,
  FACTOR,
  RATE,
  STAFF,
  POOL_SIZE,
  SPEED,
  START_WHEN,
  BALKING,
  AMOUNT,
  LIMIT,
  RANKING,
  WORK,
  WHEN,
  COPIES,
  AT_EXIT,
  AT_STATION,
  OVER_TIME,
  AT_END
};
enum Special {
  UNLIMITED = 1073741824,
  LEAVES = -1,
  DRAWN = -2,
  ALL_COPIES = -1,
  MOST_MOVES = 1000000,
  MOST_RENEWALS = 16,
  FEW_LINES = 16
};

// Words of per-thread storage that the host sets aside for the shortcut kernels, which assert that they fit.
enum Words64 { SAVED_WORDS = 24, SUMS_WORDS = 10, PACE_WORDS = 5, ROSTER_WORDS = 4, RING_WORDS = 3 };
// The network kernel gives each node some words, the last of them for a small pool of servers, and then some pages.
enum Travel { TRAVEL_WORDS = 72, POOL_WORDS = 9, TRAVEL_PAGES = 6, PAGE = 64, LEAF_BITS = 14 };
// The most places that the FIFO kernel keeps in registers, if their times rise.
enum Shifted { MOST_SHIFTED = 12, MOST_SHIFTED_ON_DEVICE = 2 };
// The network kernel's vectors of arrivals, its page of handovers, and the words of a handover and a traveler.
enum Agendas { AGENDA_ROWS = 8, HANDOVERS = 32, HANDOVER_WORDS = 3, TRAVELER_WORDS = 6 };
// The length of each word's array. A traveler's words then fall in different sets of a cache.
enum People { HANDOVER_ROOM = 40, TRAVELER_ROOM = 8296 };

struct Header {
  u64 seed;
  i64 horizon;
  i64 warmup;
  i64 observe_every;
  u64 observe_inverse; // floor((2^64 - 1) / observe_every)
  double observe_rate; // 1 / observe_every, for the host
  double per_unit;     // ticks in a unit of time
  i64 doors;           // no outside arrival comes after this time
  i64 stop_after;
  i64 follow_limit;
  i64 most_visits; // to one station, past which the replication has exploded
  i64 batch_length;
  int points;
  SHAPE int stations;
  SHAPE int sites;
  SHAPE int nodes;
  SHAPE int rows;
  SHAPE int classes;
  SHAPE int lines;
  SHAPE int sources;
  SHAPE int watched;
  SHAPE int pools;
  SHAPE int dials;
  SHAPE int measures;
  SHAPE int attributes;
  SHAPE int streams;
  SHAPE int system;         // whether the whole system is tallied apart from its one station
  SHAPE int defers;         // whether starts wait for all that ends at the same instant
  SHAPE int feeds_forward;  // whether it is a plain line or tree in which some station blocks
  SHAPE int hands_over;     // whether some station awaits movers: see kernels/events/hand_over.h
  SHAPE int watches;        // whether some formula follows the state
  SHAPE int journey_queues; // whether journeys have a QUEUE_AREA of their own
  SHAPE int closing;
  SHAPE int counting;
  SHAPE int cut;
  SHAPE int at_start; // first step
  SHAPE int at_horizon;
  SHAPE int quantiles;
  SHAPE int sojourn_quantiles;
  int sampling;
  int days;
  int intervals;
  int interval_ends; // index into the numbers
  int node_table;    // index into the numbers: the node of each station and class
  int groups;        // each a power of two
  int interval_groups;
  SHAPE int row; // sums in a group
  // Byte offsets from this header.
  int stations_at;
  int sites_at;
  int nodes_at;
  int lines_at;
  int sources_at;
  int watched_at;
  int pools_at;
  int dials_at;
  int measures_at;
  int needs_at;
  int rules_at;
  int targets_at;
  int steps_at;
  int formulas_at;
  int streams_at;
  int segments_at;
  int histograms_at;
  int tables_at;
  int parts_at;
  int real_parts_at;
  int reals_at;
  int numbers_at;
  int first_wait; // histograms
  int first_sojourn;
  int customer_room;
  int passes; // a CPU thread takes a range in passes, each over replications that are this far apart
  int log_room;
  // For the shortcut kernels: room, and word offsets into a thread's storage.
  int server_room;
  int source_room;
  int first_source;
  int turns;
  int cost; // the steps expected in one call of `replicate`
  i64 changes_at;
  i64 calendar_at;
  i64 customers_at;
  i64 line_at;
  i64 people_at;
  i64 schedules_at;
  i64 added_at;
  i64 own_at;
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
  i64 held_places;  // in a shortcut kernel's pool: `most_present`, or those to wait in if it `holds_line`
  // For the network kernel: word offsets into a thread's storage.
  i64 line_at;
  i64 places_at;
  i64 level_at;
  i64 roster_at;
  SHAPE int site;
  SHAPE int places_in_all;
  SHAPE int discipline;
  SHAPE int blocks;
  SHAPE int junction;
  SHAPE int has_needs;
  SHAPE int gated;                 // a free server may not be enough to start
  SHAPE int managed;               // its starts are weighed against other stations', whenever anything changes
  SHAPE int is_foreseen;           // what an arrival will need there has to be worked out ahead
  SHAPE int awaits_movers;         // in a hand-over
  SHAPE int hides_a_goal;          // it is a junction before a station whose `present` some gate reads
  SHAPE int looks_past_a_junction; // its gate does so
  SHAPE int provisional;           // its arrivals may be: see kernels/events/admission.h
  SHAPE int paced;                 // its services run on a clock of their own
  SHAPE int varies;                // its servers do
  SHAPE int measured;
  SHAPE int first_line; // they go by priority
  SHAPE int lines;
  SHAPE int crew_line;
  SHAPE int uptime; // streams
  SHAPE int repair;
  SHAPE int servers_formula;
  SHAPE int balking_formula;
  SHAPE int speed;
  SHAPE int start_when;
  SHAPE int order_by;
  int holds_line; // the places to wait in are a fixed number, so a shortcut kernel can keep to those
  int join;       // how many copies are enough, or ALL_COPIES; 0 for no join
  int schedule;   // first segment
  int balking;    // index into the numbers
  int balking_count;
};

struct Site {
  SHAPE int first; // station
  SHAPE int copies;
};

struct Node {
  i64 initial;
  i64 trace;    // index into the numbers: days + 1 offsets of records, each an arrival, a service and some attributes
  int rates;    // first segment
  int releases; // index into the numbers
  SHAPE int release_count;
  SHAPE int trace_width;
  SHAPE int station;
  SHAPE int row;
  SHAPE int line;
  SHAPE int kind; // the customer class
  SHAPE int rank; // of its priority
  SHAPE int can_leave;
  SHAPE int goal; // the node that the served go to, LEAVES, or DRAWN from `route`; rules overrule it
  int assurance;
  int sure_exit;
  // Streams.
  SHAPE int gap;
  SHAPE int factor;
  SHAPE int batch;
  SHAPE int service;
  SHAPE int patience;
  SHAPE int timeout;
  SHAPE int balk;
  SHAPE int route;
  SHAPE int retry;
  SHAPE int retry_delay;
  SHAPE int tie;
  // Formulas.
  SHAPE int rate_formula;
  SHAPE int factor_formula;
  SHAPE int service_formula;
  SHAPE int patience_formula;
  SHAPE int timeout_formula;
  // First steps.
  SHAPE int on_entry;
  SHAPE int on_arrival;
  SHAPE int on_start;
  // First rules.
  SHAPE int routing;
  SHAPE int if_full;
  SHAPE int if_abandoned;
  SHAPE int if_timed_out;
};

// A node with outside arrivals or initial customers.
struct Source {
  SHAPE int node;
};

// A station that is managed or has a speed.
struct Watched {
  SHAPE int station;
};

struct Line {
  SHAPE int station;
  SHAPE int order;
  SHAPE int first_need;
  SHAPE int needs; // over all alternatives
  SHAPE int pick;  // stream
  SHAPE int shelf; // which of the lines that are drawn from at random
};

// The units of one pool in one alternative.
struct Need {
  int amount;
  SHAPE int is_one;
  SHAPE int pool;
  SHAPE int formula;
  SHAPE int keep;
  SHAPE int rank; // of the station in the pool's `serves`
  SHAPE int last; // of its alternative
};

struct SharedPool {
  i64 size;
  i64 most;
  int schedule;
  int users;             // index into the numbers: a bit for each line that needs it
  SHAPE int first_users; // the first FEW_LINES of those bits
  SHAPE int is_kept;     // by anyone
  SHAPE int formula;
  SHAPE int varies;
};

// A scheduled parameter.
struct Dial {
  int schedule;
  SHAPE int variable;
};

struct Rule {
  SHAPE int when;
  SHAPE int set; // first step
  SHAPE int choice;
  SHAPE int stream; // gives a target or LEAVES by chance, or breaks ties among the shortest
  SHAPE int copy;   // the stream that picks one of a target's copies
  SHAPE int first_target;
  SHAPE int targets;
  SHAPE int first_sampler; // a stream for each of the sample
  SHAPE int sample;
  SHAPE int turn; // which round robin
  SHAPE int last;
};

struct Target {
  SHAPE int station;
  SHAPE int copies;
  SHAPE int count; // a formula, for a fork
};

// One entry of an assignment: a formula, a draw from some real parts, or a draw of a class.
struct Step {
  SHAPE int setting;
  SHAPE int index;
  SHAPE int formula;
  SHAPE int stream;
  SHAPE int column; // of a trace's record, which then overrules the rest
  SHAPE int last;
  int first_part;
  int parts;
};

struct Measure {
  SHAPE int role;
  SHAPE int site;
  SHAPE int value;
  SHAPE int when;
  SHAPE int histogram;
};

struct Formula {
  SHAPE int code; // its case in the generated source
  SHAPE int first_real;
};

// A GPU thread fetches it 16 bytes at a time.
struct alignas(16) Stream {
  u32 id;
  int kind;
  int first; // table, or first part
  float scale;
  i64 value;
  int parts;
  int few_atoms; // whether comparing with every part beats a search, as for most routing
  int stratum_shift;
  int stratum_bits;
};

// One atom or component of a distribution; it owns the uniforms from `from` up to the next part's.
struct Part {
  i64 value;   // the atom, or the component's shift
  u64 stretch; // maps those uniforms back onto 32 bits
  u32 from;
  int table;
  float scale;
};

// The same for an assigned draw, which is not rounded.
struct RealPart {
  double value;
  double scale;
  double least;
  double most;
  u64 stretch;
  u32 from;
  int table;
};

struct Segment {
  i64 length;
  i64 servers;
  double level; // of a parameter
  float rate;   // per tick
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
