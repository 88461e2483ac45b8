// What a proxy knows of its pool, for the admin routes. The control thread writes it; any thread
// may read it.
#pragma once

#include <memory>
#include <mutex>
#include <string>

#include "migration/sweep.h"
#include "topology/topology.h"

namespace ringside::fleet {

struct Status {
  std::shared_ptr<const Topology> topology;  // that every worker has adopted
  TimePoint lease_until;
  bool edit_pending = false;  // this proxy's file has yet to be applied to the ring
  std::string edit_obstacle;
  migration::Progress progress;  // of the sweep, whichever proxy runs it
  Duration time_left{};

  std::uint64_t reloads_applied = 0;
  std::uint64_t reloads_rejected = 0;
  std::uint64_t ejections = 0;
  std::uint64_t returns = 0;
  std::uint64_t purges = 0;
};

class StatusBoard {
 public:
  void publish(Status status) {
    const std::lock_guard lock(mutex_);
    status_ = std::move(status);
  }
  [[nodiscard]] Status read() const {
    const std::lock_guard lock(mutex_);
    return status_;
  }

 private:
  mutable std::mutex mutex_;
  Status status_;
};

}  // namespace ringside::fleet
