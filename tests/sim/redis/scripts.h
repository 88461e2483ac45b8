// The model has no Lua. EVAL runs the C++ stand-in that is registered under the script's exact
// text, and fails the test if there is none.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "resp/request.h"

namespace ringside::sim::redis {

struct Script {
  using Caller = std::function<std::string(const std::vector<std::string_view>&)>;

  resp::Args keys;
  resp::Args argv;
  // Both give a RESP2 reply. As in Lua, an error from `call` ends the script with that error.
  Caller call;
  Caller pcall;
};

// It gives its result as a RESP2 reply.
using StandIn = std::function<std::string(const Script&)>;

// For every model server, from now on.
void register_script(std::string_view text, StandIn stand_in);

}  // namespace ringside::sim::redis
