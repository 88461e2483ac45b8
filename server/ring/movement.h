// Measures what a change of ring moves, exactly, from the two rings' points. Nodes are matched by
// name, and pins are left out.
#pragma once

#include <vector>

#include "ring/ring.h"

namespace ringside {

struct Move {
  NodeIndex from;  // in the old ring
  NodeIndex to;    // in the new ring
  double share;    // of the whole key space
};

// Ordered by `from`, then `to`.
std::vector<Move> moves_between(const Ring& before, const Ring& after);

// The share that `hash % nodes` would move, with weights ignored. It gets its best case: new nodes
// take the slots of removed ones, then go at the end.
double moved_by_modulo(const RingSpec& before, const RingSpec& after);

}  // namespace ringside
