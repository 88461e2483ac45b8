#include "topology/topology.h"

namespace ringside {

std::shared_ptr<const Topology> make_topology(config::Config config, const Topology* previous) {
  auto topology = std::make_shared<Topology>();
  const bool same = previous != nullptr && previous->ring->spec() == config.ring;
  topology->ring = same ? previous->ring : std::make_shared<const Ring>(config.ring);
  topology->nodes = config.nodes;
  topology->config = std::make_shared<const config::Config>(std::move(config));
  return topology;
}

}  // namespace ringside
