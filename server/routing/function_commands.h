// FUNCTION's subcommands, which must neither show nor harm the library that holds a node's stamp.
#pragma once

#include "routing/plan.h"

namespace ringside::routing {

// All but FLUSH and RESTORE.
Plan plan_function(const Caller& caller, const commands::Command& command,
                   const resp::Request& request);

Task<std::string> flush_functions(Caller caller, resp::Args args);
Task<std::string> restore_functions(Caller caller, resp::Args args);

}  // namespace ringside::routing
