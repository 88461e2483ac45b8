// Tells systemd the state of a Type=notify service. Any thread.
#pragma once

#include <string_view>

namespace ringside::net {

// `state` is as sd_notify(3) takes it: "READY=1", "STOPPING=1". Does nothing outside systemd.
void notify_service(std::string_view state);

}  // namespace ringside::net
