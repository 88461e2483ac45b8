#include "failover/prober.h"

#include <algorithm>

#include "backend/batch.h"
#include "base/log.h"
#include "routing/functions.h"

namespace ringside::failover {

Prober::Prober(routing::Router& router, routing::ScriptCache& scripts, HealthBoard& board)
    : router_(router),
      scripts_(scripts),
      board_(board),
      timer_(router.scheduler(), [this] { start_round(); }),
      publish_job_(router.scheduler(), [this] { publish(); }) {
  refresh();
}

void Prober::start_round() {
  const std::vector<backend::NodePtr>& nodes = router_.nodes();
  const auto finished = [](const Probe& probe) { return !probe.running || probe.running.done(); };
  probes_.remove_if([&](const Probe& probe) {
    return finished(probe) && std::ranges::find(nodes, probe.node) == nodes.end();
  });
  for (const backend::NodePtr& node : nodes) {
    auto probe = std::ranges::find(probes_, node, &Probe::node);
    if (probe == probes_.end()) {
      probe = probes_.emplace(probe);
      probe->node = node;
    }
    if (!finished(*probe)) continue;
    probe->running = run(*probe);
    probe->running.start(publish_job_);
  }
  publish_job_.schedule();
  timer_.after(router_.config().health.interval);
}

void Prober::publish() {
  HealthBoard::Entries entries;
  const std::vector<backend::NodePtr>& nodes = router_.nodes();
  for (const Probe& probe : probes_) {
    if (std::ranges::find(nodes, probe.node) != nodes.end()) {
      entries[probe.node->name()] = probe.health;
    }
  }
  board_.publish(std::move(entries));
}

Task<Done> Prober::run(Probe& probe) {
  backend::Link& link = probe.node->shared_link(0, resp::Protocol::kResp2);
  backend::Batch batch(router_.scheduler());
  batch.call(link, {"PING"});
  co_await batch.wait();

  if (batch[0].is_error() && !batch[0].is_error("NOPERM") && !batch[0].is_error("MISCONF")) {
    if (++probe.failures >= router_.config().health.failures && probe.health.up) {
      log::warn("node \"{}\" is down: {}", probe.node->name(), batch[0].text());
      probe.health.up = false;
    }
    co_return Done{};
  }
  if (!probe.health.up) log::info("node \"{}\" is up", probe.node->name());
  probe.failures = 0;
  probe.health = {true, link.identity().version};
  publish_job_.schedule();

  if (probe.run_id != link.identity().run_id) {
    if (!probe.run_id.empty()) log::warn("node \"{}\" has restarted", probe.node->name());
    probe.run_id = link.identity().run_id;
    if (router_.config().coordination.kind != config::Coordination::Kind::kNone) {
      scripts_.load_all(link);
      co_await routing::copy_missing_libraries(router_, probe.node);
    }
  }
  co_return Done{};
}

}  // namespace ringside::failover
