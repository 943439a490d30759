// Forks and joins. The record of a customer who forks stands for its family until the last copy is gone.
#pragma once
#include "events/calendar/calendar.h"
#include "events/features/pools.h"

enum Standing { OPEN, JOINED, FAILED };
constexpr double MAX_COPIES = 1e7;

// A family that has joined lives on only for its stragglers.
INLINE bool has_joined(const Replication &r, Index id, const Customer &c) {
  return c.activity == FORKED && r.family(id).standing == JOINED;
}
INLINE bool is_copy(const Replication &r, Index id, const Customer &c) {
  return r.belongings(id).family != NOBODY && !has_joined(r, id, c);
}

// Whether a journey ends with it.
INLINE bool has_journey(const Replication &r, Index id, const Customer &c) {
  return !HAS_FORKS || (r.belongings(id).family == NOBODY && !has_joined(r, id, c));
}

// Returns whether it made any copies. They set out in the order of the rule's targets.
INLINE bool fork(Replication &r, Index id, Customer &c, RuleView rule) {
  Sight x(r, r.station_of(c), id, c);
  int made = 0;
  ROLLED for (int t = rule.first_target(); t < rule.first_target() + rule.targets(); t++) {
    const TargetView target = r.target(t);
    ROLLED for (int left = target.count() >= 0 ? count_of<COPIES>(x, target.count(), MAX_COPIES) : 1; left > 0;
                left--) {
      const int copy_id = r.new_customer();
      if (r.failed)
        return true;
      Customer &copy = r.records[copy_id].customer = c;
      Belongings &belongings = r.belongings(copy_id) = r.belongings(id);
      for (Index p = 0; HAS_KEEPING && p < r.h.pools(); p++)
        belongings.kept[p] = 0;
      belongings.family = id;
      belongings.copy = ++r.ledger.copies;
      copy.goal = (NodeIndex)r.node_at(target.station(), belongings.kind);
      r.core.stations[target.station()].incoming++;
      r.note_goal(target.station());
      schedule_in_heap(r, {r.now, TRANSFER, copy_id}, place_of(r, c), made++);
    }
  }
  Family &family = r.family(id) = {};
  family.copies = family.alive = made;
  c.activity = made > 0 ? FORKED : MOVING;
  return made > 0;
}

// Gives back the customer's own units of a pool. A copy that has none gives back those of its nearest family that has.
INLINE void release_kept(Replication &r, Index id, Index p) {
  ROLLED while (HAS_FORKS && r.belongings(id).kept[p] == 0) {
    const Index parent = r.belongings(id).family;
    if (parent == NOBODY || r.family(parent).standing == JOINED) // its units went on with the joined customer
      break;
    id = parent;
  }
  release(r, r.belongings(id).kept, p);
}

INLINE void check_quorum(Replication &r, Family &family) {
  if (family.standing == OPEN && family.gathered + family.alive < family.quorum) {
    family.standing = FAILED;
    release_all(r, family.passed);
  }
}

INLINE void note_failure(Family &family, Outcome outcome) {
  family.has_failures = true;
  family.last_failure = outcome;
}

// The first copy to come fixes where the family joins, and how many it takes.
INLINE void open_join(Replication &r, Family &family, Index s) {
  if (family.quorum != 0)
    return;
  family.quorum = r.station(s).join() == ALL_COPIES ? family.copies : r.station(s).join();
  family.site = r.station(s).site();
  check_quorum(r, family);
}

// Whether it is a copy on its way to a join that would block it when full.
INLINE bool nears_blocking_join(const Replication &r, Index id, Index to) {
  return HAS_FORKS && HAS_BLOCKING && r.station(to).join() != 0 && r.station(to).blocks() &&
         r.belongings(id).family != NOBODY;
}

// For such a copy that has been served. Returns whether it is the one that will complete the join, and so needs a
// place.
INLINE bool claims_join(Replication &r, Index id, Index to) {
  Family &family = r.family(r.belongings(id).family);
  open_join(r, family, to);
  const bool is_open = family.standing == OPEN && family.site == r.station(to).site() && family.completer == NOBODY;
  if (is_open && family.gathered + 1 >= family.quorum)
    family.completer = id;
  return family.completer == id;
}

// A customer reaches a station that joins. Returns whether it goes on: it is no copy, or it completes the join.
INLINE bool passes_join(Replication &r, Index id, Customer &c, Index s) {
  Belongings &belongings = r.belongings(id);
  const int parent = belongings.family;
  if (parent == NOBODY)
    return true;
  Family &family = r.family(parent);
  open_join(r, family, s);
  if (family.site != r.station(s).site())
    note_failure(family, (Outcome)(u8)c.outcome);
  const bool is_claimed_by_another = family.completer != NOBODY && family.completer != id;
  if (family.standing != OPEN || family.site != r.station(s).site() || is_claimed_by_another)
    return false;
  if (++family.gathered < family.quorum) {
    hand_over(r, belongings.kept, family.passed);
    return false;
  }
  family.standing = JOINED;
  family.completer = NOBODY;
  hand_over(r, family.passed, belongings.kept);
  hand_over(r, r.belongings(parent).kept, belongings.kept);
  c.flags |= r.records[parent].customer.flags & ADMITTED;
  belongings.family = (int)r.belongings(parent).family;
  belongings.copy = (Serial)r.belongings(parent).copy;
  if (--family.alive == 0)
    r.drop_customer(parent);
  return true;
}

// A customer has nowhere more to go. Returns whether that ends a journey, and with which outcome: it is no copy, or the
// last of a family that never joined, and then stands for that family.
INLINE bool ends_journey(Replication &r, Index id, Customer &c, Outcome &outcome, bool at_join) {
  ROLLED for (int parent; HAS_FORKS && (parent = r.belongings(id).family) != NOBODY; at_join = false) {
    Family &family = r.family(parent);
    c.flags |= (r.records[parent].customer.flags |= c.flags & ADMITTED) & ADMITTED;
    if (!at_join)
      note_failure(family, outcome);
    family.alive--;
    check_quorum(r, family);
    if (family.alive > 0)
      return false;
    release_all(r, r.belongings(parent).kept);
    r.drop_customer(parent);
    if (family.standing == JOINED)
      return false;
    outcome = family.has_failures ? (Outcome)family.last_failure : outcome;
    r.belongings(id).family = (int)r.belongings(parent).family;
  }
  return true;
}
