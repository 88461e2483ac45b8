// What a sweep does with each batch of keys when there are copies.
#pragma once

#include "migration/sweep.h"

namespace ringside::replication {

// During a move: gives each key to the owners that it is gaining.
migration::Chore make_copies();

// After the owners have switched: deletes each key from the nodes that no longer own it.
migration::Chore drop_leftovers();

// At rest, slowly: makes every copy equal to the first owner's, and deletes those that it lacks.
migration::Chore compare_copies();

// The part of the ring that has fewer whole, live copies than it should.
double under_replicated_share(const Topology& topology);

}  // namespace ringside::replication
