// What the model runs in place of the proxy's Lua. The conformance suite holds each to its script.
#pragma once

#include <map>

#include "redis/scripts.h"

namespace ringside::sim::redis {

// By the script's text.
std::map<std::string, StandIn, std::less<>> product_stand_ins();

}  // namespace ringside::sim::redis
