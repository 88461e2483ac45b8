// Asks every node, at each health interval, whether it is there, and publishes what it learns. A
// node that is new, or has restarted, is given the pool's scripts and functions. It runs on the
// control thread, so no client's request is spent on a probe.
#pragma once

#include <list>
#include <map>
#include <string>

#include "base/task.h"
#include "routing/router.h"
#include "routing/script_cache.h"
#include "topology/health_board.h"

namespace ringside::failover {

class Prober {
 public:
  Prober(routing::Router& router, routing::ScriptCache& scripts, HealthBoard& board);

  // Probes now; call it when the nodes have changed.
  void refresh() { timer_.after({}); }

 private:
  struct Probe {
    backend::NodePtr node;
    NodeHealth health;
    std::string run_id;
    std::uint32_t failures = 0;
    Task<Done> running;
  };

  void start_round();
  void publish();
  Task<Done> run(Probe& probe);

  routing::Router& router_;
  routing::ScriptCache& scripts_;
  HealthBoard& board_;
  std::list<Probe> probes_;
  Timer timer_;
  Job publish_job_;
};

}  // namespace ringside::failover
