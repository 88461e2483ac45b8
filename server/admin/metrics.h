// The Prometheus page. The workers' counters are summed here, when it is asked for.
#pragma once

#include <cstdint>
#include <string>

#include "session/process.h"
#include "topology/topology.h"

namespace ringside::admin {

// What the admin routes report on. It lives on the main thread.
struct Subject {
  const session::Process& process;
  std::shared_ptr<const Topology> topology;
  std::uint64_t reloads_applied = 0;
  std::uint64_t reloads_rejected = 0;
  bool stopping = false;
};

std::string render_metrics(const Subject& subject);

}  // namespace ringside::admin
