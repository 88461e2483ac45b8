// One thread's view of the pool: the topology in force, and its links to each node.
#pragma once

#include <memory>
#include <random>
#include <vector>

#include "backend/node.h"
#include "topology/topology.h"

namespace ringside::routing {

class Router {
 public:
  Router(Scheduler& scheduler, Transport& transport, stats::WorkerStats& stats,
         std::shared_ptr<const Topology> topology);

  // Nodes that stay keep their links. Those of other nodes close once they are idle.
  void adopt(std::shared_ptr<const Topology> topology);

  [[nodiscard]] NodeIndex owner(std::uint32_t db, std::string_view key) const {
    return ring_->owner(db, key);
  }
  // The node for what has no key.
  [[nodiscard]] NodeIndex home() const { return 0; }

  // An index holds only until the next adopt(), so a task keeps the pointer across a wait.
  [[nodiscard]] const backend::NodePtr& node(NodeIndex index) const { return nodes_[index]; }
  [[nodiscard]] const std::vector<backend::NodePtr>& nodes() const { return nodes_; }

  [[nodiscard]] const Ring& ring() const { return *ring_; }
  [[nodiscard]] const Topology& topology() const { return *topology_; }
  [[nodiscard]] const config::Config& config() const { return *topology_->config; }
  [[nodiscard]] Scheduler& scheduler() const { return environment_.scheduler; }
  [[nodiscard]] stats::WorkerStats& stats() const { return environment_.stats; }

  std::uint64_t random() { return random_(); }

  // Databases below this are known to exist on the nodes.
  std::uint32_t known_databases = 1;

 private:
  void close_retired();

  backend::Environment environment_;
  std::shared_ptr<const Topology> topology_;
  const Ring* ring_ = nullptr;
  std::vector<backend::NodePtr> nodes_;
  std::vector<backend::NodePtr> retired_;
  Timer retire_timer_;
  std::mt19937_64 random_;
};

}  // namespace ringside::routing
