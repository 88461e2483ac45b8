#include "stats/worker_stats.h"

namespace ringside::stats {

std::shared_ptr<NodeStats> WorkerStats::node(const std::string& name) {
  const std::lock_guard lock(mutex_);
  std::erase_if(nodes_, [](const auto& entry) { return entry.second.expired(); });
  std::shared_ptr<NodeStats> found = nodes_[name].lock();
  if (!found) nodes_[name] = found = std::make_shared<NodeStats>();
  return found;
}

std::shared_ptr<const NodeStats> WorkerStats::find_node(const std::string& name) const {
  const std::lock_guard lock(mutex_);
  const auto found = nodes_.find(name);
  return found == nodes_.end() ? nullptr : found->second.lock();
}

}  // namespace ringside::stats
