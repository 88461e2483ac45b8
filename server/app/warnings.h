// What is allowed in a config but is probably a slip, for `check` to print and `serve` to log.
#pragma once

#include <string>
#include <vector>

#include "config/config.h"

namespace ringside::app {

std::vector<std::string> warnings_about(const config::Config& config);

}  // namespace ringside::app
