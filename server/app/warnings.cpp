#include "app/warnings.h"

#include <fmt/core.h>

#include <algorithm>

#include "commands/command.h"
#include "config/text.h"

namespace ringside::app {

// An unknown name is no error, since the nodes may have commands of their own.
std::vector<std::string> warnings_about(const config::Config& config) {
  std::vector<std::string_view> known;
  for (const commands::Command& command : commands::table()) known.push_back(command.name);
  std::vector<std::string> warnings;
  for (const std::string& name : config.deny_commands) {
    const bool of_module = name.find('.') != std::string::npos;
    if (of_module || std::ranges::find(known, name) != known.end()) continue;
    const std::string hint = config::suggest(name, known);
    warnings.push_back(fmt::format(
        "deny_commands: {} is not a command that ringside knows; {}", config::quote(name),
        hint.ends_with('?') ? hint : "it has an effect only if the nodes have it"));
  }
  return warnings;
}

}  // namespace ringside::app
