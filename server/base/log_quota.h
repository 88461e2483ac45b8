// The allowance of one kind of log message: a large burst, for a real incident, then a trickle.
// Not thread-safe.
#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>

#include "base/time.h"

namespace ringside::log {

class Quota {
 public:
  static constexpr int kBurst = 200;
  static constexpr Duration kInterval = std::chrono::seconds(1);

  bool admit(TimePoint now) {
    const TimePoint repaid = std::max(repaid_, now) + kInterval;
    if (repaid - now > kBurst * kInterval) {
      ++suppressed_;
      return false;
    }
    repaid_ = repaid;
    return true;
  }

  // How many were refused since the last call.
  std::uint64_t take_suppressed() { return std::exchange(suppressed_, 0); }

 private:
  TimePoint repaid_;  // when the whole burst is available again
  std::uint64_t suppressed_ = 0;
};

}  // namespace ringside::log
