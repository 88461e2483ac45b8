// What the admin routes report on. It lives on the main thread.
#pragma once

#include <functional>

#include "admin/reloads.h"
#include "admin/traffic.h"
#include "fleet/status.h"
#include "session/process.h"

namespace ringside::admin {

struct Subject {
  const session::Process& process;
  const fleet::StatusBoard& pool;
  const stats::WorkerStats& control;
  std::function<void()> count_fleet;  // the count reaches `pool` later
  Reloads reloads;
  Traffic traffic = {};
  bool stopping = false;
};

}  // namespace ringside::admin
