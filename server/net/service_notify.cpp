#include "net/service_notify.h"

#ifdef RINGSIDE_SYSTEMD
#include <systemd/sd-daemon.h>
#endif

#include <cstdlib>
#include <string>
#include <system_error>

#include "base/log.h"

namespace ringside::net {

void notify_service(std::string_view state) {
#ifdef RINGSIDE_SYSTEMD
  if (const int result = ::sd_notify(0, std::string(state).c_str()); result < 0) {
    log::warn("cannot tell systemd {}: {}", state, std::generic_category().message(-result));
  }
#else
  if (std::getenv("NOTIFY_SOCKET") != nullptr) {
    log::warn("cannot tell systemd {}: built without libsystemd; use Type=exec", state);
  }
#endif
}

}  // namespace ringside::net
