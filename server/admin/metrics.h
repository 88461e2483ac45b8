// The Prometheus page. The workers' counters are summed here, when it is asked for.
#pragma once

#include <cstdint>
#include <string>

#include "fleet/status.h"
#include "session/process.h"

namespace ringside::admin {

// What the admin routes report on. It lives on the main thread.
struct Subject {
  const session::Process& process;
  const fleet::StatusBoard& pool;
  const stats::WorkerStats& control;
  bool stopping = false;
};

std::string render_metrics(const Subject& subject);

}  // namespace ringside::admin
