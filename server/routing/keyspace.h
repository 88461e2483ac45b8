// Commands over the whole keyspace.
#pragma once

#include "routing/plan.h"

namespace ringside::routing {

Plan plan_dbsize(const Caller& caller, const resp::Request& request);
Plan plan_keys(const Caller& caller, const resp::Request& request);
Plan plan_randomkey(const Caller& caller, const resp::Request& request);
Plan plan_swapdb(const Caller& caller, const resp::Request& request);

// Walks the nodes in order. The cursor holds all the state, so any proxy can continue it:
//
//   [ the node's own cursor | node index: 11 bits ]
Plan plan_scan(const Caller& caller, const resp::Request& request);

}  // namespace ringside::routing
