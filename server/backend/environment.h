// What one thread's links run on.
#pragma once

#include "base/scheduler.h"
#include "base/stream.h"
#include "config/config.h"
#include "stats/worker_stats.h"

namespace ringside::backend {

struct Environment {
  Scheduler& scheduler;
  Transport& transport;
  stats::WorkerStats& stats;
  config::Timeouts timeouts = {};
};

}  // namespace ringside::backend
