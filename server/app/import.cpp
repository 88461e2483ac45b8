// `ringside import twemproxy`: prints the config that takes over a twemproxy pool.
#include <fmt/core.h>

#include "app/subcommands.h"
#include "config/file.h"
#include "config/twemproxy_import.h"

namespace ringside::app {

int import_twemproxy(const std::string& path, const std::string& pool) {
  std::string text;
  try {
    text = config::read_file(path);
  } catch (const config::Error& error) {
    throw config::Error(path + ": cannot read the file: " + error.what());
  }
  const config::Imported imported = config::import_twemproxy(text, path, pool);
  fmt::print("{}", imported.config);
  // Standard output usually goes to a file, where these would be missed.
  for (const std::string& note : imported.notes) fmt::print(stderr, "note: {}\n", note);
  return kDone;
}

}  // namespace ringside::app
