// `ringside serve`: runs the proxy until SIGTERM or SIGINT, or until an upgrade replaces it.
#pragma once

#include <functional>
#include <string>

#include "config/config.h"

namespace ringside::app {

enum class Upgrades : bool { kRefused, kAllowed };

// Returns the exit code. `path` is the file that `config` came from, to reload; empty if none.
// `on_ready`, if set, is called once the listeners are open.
int serve(config::Config config, const std::string& path, const std::function<void()>& on_ready,
          Upgrades upgrades = Upgrades::kAllowed);

}  // namespace ringside::app
