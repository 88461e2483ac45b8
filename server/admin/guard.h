// Decides who may see the routes that show keys and addresses.
#pragma once

#include <optional>

#include "config/config.h"
#include "net/http_server.h"

namespace ringside::admin {

// Nothing if the request may pass.
std::optional<net::HttpResponse> turn_away(const config::Config& config,
                                           const net::HttpRequest& request);

}  // namespace ringside::admin
