// Gets `ringside serve` its config, from a file or from options.
#include <fmt/core.h>

#include "app/serve.h"
#include "app/subcommands.h"

namespace ringside::app {

int serve_file(const std::string& path) {
  config::Config config = config::load_file(path);
  const auto refusals = config::unsupported(config);
  for (const std::string& refusal : refusals) fmt::print(stderr, "{}: {}\n", path, refusal);
  if (!refusals.empty()) return kFailed;
  return serve(std::move(config), path, [] {});
}

int serve_nodes(const std::vector<std::string>& addresses, const config::Flags& flags) {
  config::Config config;
  try {
    config = config::from_nodes(addresses, flags);
  } catch (const config::Error& error) {
    throw UsageError(error.what());
  }
  return serve(std::move(config), "", [] {});
}

}  // namespace ringside::app
