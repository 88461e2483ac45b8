// What must be true of a fleet some time after its last fault and its last edit.
#pragma once

#include "fleet/faults.h"

namespace ringside::sim {

// Why the proxies are not all serving the ring of `file`, stable and in one epoch. Empty if they
// are.
std::string unrest(Site& site, const config::Config& file);

// Names a key whose owners do not all hold the same. Empty if there is none.
std::string unequal_copies(Site& site);

// For a fleet at rest: each key is on its owners alone, with a time to live if it was given one,
// and the proxies have left nothing of their own on the nodes, but for the claims of movers that
// failed and the versions of copies, which must be set to expire.
void inspect_nodes(Site& site, const Faults& faults);

}  // namespace ringside::sim
