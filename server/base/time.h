// Time as the sans-IO layers see it. They are told the time and never read a clock.
#pragma once

#include <chrono>

namespace ringside {

using Duration = std::chrono::nanoseconds;
using TimePoint = std::chrono::time_point<std::chrono::steady_clock, Duration>;

}  // namespace ringside
