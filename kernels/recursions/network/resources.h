// A station's servers and places in the network and series kernels, as the times when they fall free.
// What takes a node's `sums` finds them by its words, which is quicker than by the Station.
#pragma once
#include "recursions/network/ring.h"
#include "recursions/network/words.h"
#include "recursions/common/roster.h"
#include "recursions/common/visits.h"

struct Resources {
  const Header &h;
  const Station &station;
  const Memory memory;

  INLINE bool is_limited() const { return HAS_LIMITS && station.held_places < NEVER; }
  INLINE bool has_level() const { return HAS_LEVEL && station.queue_level < NEVER; }
  INLINE bool has_shifts() const { return HAS_SHIFTS && station.schedule >= 0; }

  // Unlimited servers are one that is never held.
  INLINE int slots() const {
    if (SERVER_SLOTS != STORED)
      return SERVER_SLOTS;
    return station.most_servers == UNLIMITED ? 1 : (int)minimum<i64>(station.most_servers, h.server_room);
  }
  INLINE Times pool(i64 at, i64 size) const { return {memory.from(at), 1, (int)size, size <= 8}; }
  INLINE Times servers() const { return pool(station.line_at, slots()); }
  INLINE Times places() const { return pool(station.places_at, station.held_places); }
  INLINE Times line() const { return pool(station.level_at + 1, station.queue_level); }
  INLINE i64 &passed() const { return memory[station.level_at]; }
  INLINE Roster roster() const { return {memory.from(station.roster_at)}; }
  INLINE PlaceRing ring(Memory sums) const { return {memory.from(sums[PLACES_AT])}; }
  INLINE Memory few_servers(Memory sums) const { return HAS_CLASSES ? memory.from(sums[SERVERS_AT]) : sums.from(POOL); }

  INLINE void clear(const Job &job) const {
    servers().clear(station.most_servers - first_off_duty(job, station));
    if (HAS_LIMITS && HAS_RISING_PLACES)
      PlaceRing{memory.from(station.places_at)}.clear(station.held_places);
    else if (is_limited())
      places().clear(NEVER);
    if (has_level()) {
      line().clear(NEVER);
      passed() = 0;
    }
    if (HAS_SHIFTS)
      roster().start(job, station);
  }

  // When one who comes `now` could start.
  INLINE i64 offer(Memory sums, i64 now) const {
    return maximum(SERVER_SLOTS == STORED ? servers().earliest() : few_servers(sums)[0], now);
  }
  // Whether the staff changes before one who is `offered` a server then can start.
  INLINE bool is_outdated(Memory sums, i64 offered) const {
    return HAS_SHIFTS && UNLIKELY(offered >= memory[sums[ROSTER_AT] + Roster::CHANGE_AT]);
  }
  INLINE bool lacks_slots() const { return SERVER_SLOTS == STORED && station.most_servers > slots(); }
  INLINE bool has_place(Memory sums, i64 now, i64 offered) const {
    if (!HAS_LIMITS || (HAS_NO_ROOM && holds_line(station) && offered == now))
      return true;
    return HAS_RISING_PLACES ? ring(sums).earliest() <= now : !is_limited() || places().earliest() <= now;
  }

  INLINE void hold_server(Memory sums, bool is_served, i64 leaves) const {
    const i64 held = pick(is_served && !(HAS_UNLIMITED && station.most_servers == UNLIMITED), leaves, 0);
    if constexpr (const Memory free = few_servers(sums); SERVER_SLOTS != STORED)
      insert_sorted<SERVER_SLOTS, !HAS_PATIENCE && !HAS_UNLIMITED>(free, held);
    else
      servers().hold(held);
  }
  INLINE void hold_place(Memory sums, i64 starts, i64 leaves) const {
    const i64 until = holds_line(station) ? starts : leaves;
    if (HAS_LIMITS && HAS_RISING_PLACES)
      ring(sums).hold(until);
    else if (is_limited())
      places().hold(until);
  }
  // `may_pass` says that the customer waits, and came inside the horizon.
  INLINE void note_level(bool may_pass, i64 now, i64 starts) const {
    if (has_level()) {
      passed() |= may_pass && line().earliest() > now;
      line().hold(starts);
    }
  }
};
