// `ringside import twemproxy`: prints the config that takes over a twemproxy pool.
#include <fmt/core.h>

#include "app/subcommands.h"
#include "config/load.h"
#include "config/twemproxy_import.h"

namespace ringside::app {

int import_twemproxy(const std::string& path, const std::string& pool) {
  const std::string text = config::read_given_file(path);
  const config::Imported imported = config::import_twemproxy(text, path, pool);
  fmt::print("{}", imported.config);
  // Standard output usually goes to a file, where these would be missed.
  for (const std::string& note : imported.notes) fmt::print(stderr, "note: {}\n", note);
  return kDone;
}

}  // namespace ringside::app
