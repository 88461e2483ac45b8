// MULTI: commands are checked and queued in the proxy, and sent whole at EXEC.
#pragma once

#include <vector>

#include "session/session.h"

namespace ringside::session {

struct Multi {
  struct Queued {
    const commands::Command* command;
    resp::OwnedRequest request;
  };

  std::vector<Queued> queued;
  std::size_t bytes = 0;
  bool spoiled = false;  // by an error while queueing
};

// Both give the reply to send.
std::string queue_in_multi(Session& session, const commands::Command& command,
                           const resp::Request& request);
std::string spoil_multi(Session& session, const commands::Command& command, std::string error);

}  // namespace ringside::session
