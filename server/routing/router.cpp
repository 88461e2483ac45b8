#include "routing/router.h"

#include <map>

namespace ringside::routing {

Router::Router(Scheduler& scheduler, Transport& transport, stats::WorkerStats& stats,
               std::shared_ptr<const Topology> topology)
    : environment_{scheduler, transport, stats},
      retire_timer_(scheduler, [this] { close_retired(); }),
      random_(static_cast<std::uint64_t>(scheduler.now().time_since_epoch().count())) {
  adopt(std::move(topology));
}

void Router::adopt(std::shared_ptr<const Topology> topology) {
  topology_ = std::move(topology);
  ring_ = topology_->ring.get();
  environment_.timeouts = config().timeouts;

  // A retired node may come back while its links still carry requests, which must stay in order.
  std::multimap<std::string, backend::NodePtr> known;
  for (const auto* list : {&nodes_, &retired_}) {
    for (const backend::NodePtr& node : *list) known.emplace(node->name(), node);
  }
  nodes_.clear();
  retired_.clear();
  for (const config::Node& settings : topology_->nodes) {
    auto [found, end] = known.equal_range(settings.name);
    while (found != end && found->second->settings() != settings) ++found;
    if (found == end) {
      nodes_.push_back(std::make_shared<backend::Node>(environment_, settings));
    } else {
      nodes_.push_back(std::move(found->second));
      known.erase(found);
    }
  }
  for (auto& [name, node] : known) retired_.push_back(std::move(node));
  if (!retired_.empty()) retire_timer_.after({});
}

void Router::close_retired() {
  std::erase_if(retired_,
                [](const backend::NodePtr& node) { return node.use_count() == 1 && node->idle(); });
  if (!retired_.empty()) retire_timer_.after(std::chrono::milliseconds(200));
}

}  // namespace ringside::routing
