// An immutable snapshot of the settings and the ring in force. It is built off the data path and
// handed to every worker, which swaps it in between two turns.
#pragma once

#include <memory>
#include <vector>

#include "config/config.h"
#include "ring/ring.h"

namespace ringside {

struct Topology {
  std::shared_ptr<const config::Config> config;
  std::shared_ptr<const Ring> ring;
  std::vector<config::Node> nodes;  // by NodeIndex
};

// Reuses the ring of `previous`, which may be null, if no key would move.
std::shared_ptr<const Topology> make_topology(config::Config config, const Topology* previous);

}  // namespace ringside
