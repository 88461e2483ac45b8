// `ringside locate`: says which nodes own each key, from the config file alone.
#include <fmt/format.h>

#include <iostream>

#include "app/subcommands.h"
#include "base/escape.h"
#include "ring/ring.h"

namespace ringside::app {
namespace {

template <typename Visit>
void for_each_input_line(Visit visit) {
  std::ios::sync_with_stdio(false);
  for (std::string line; std::getline(std::cin, line) && !std::ferror(stdout);) {
    if (line.ends_with('\r')) line.pop_back();
    visit(line);
    // A caller that sends one key at a time is waiting for this answer.
    if (std::cin.rdbuf()->in_avail() <= 0) std::fflush(stdout);
  }
  if (std::cin.bad()) throw std::runtime_error("cannot read keys from standard input");
}

}  // namespace

int locate(const std::string& path, const std::vector<std::string>& keys, std::uint32_t db,
           bool json) {
  const config::Placement placement = config::load_placement(path);
  const Ring ring(placement.ring);

  const char* separator = "";
  const auto report = [&](const std::string& key) {
    std::vector<std::string> names;
    for (const NodeIndex node : ring.owners(db, key, placement.copies)) {
      const std::string& name = ring.spec().members[node].name;
      names.push_back(json ? json_string(name) : name);
    }
    if (!json) return fmt::print("{}\t{}\n", key, fmt::join(names, ","));
    fmt::print(R"({}{{"key":{},"owners":[{}],"pinned":{}}})", separator, json_string(key),
               fmt::join(names, ","), ring.pin(db, key).has_value());
    separator = ",\n ";
  };

  if (json) fmt::print("[");
  for (const std::string& key : keys) report(key);
  if (keys.empty()) for_each_input_line(report);
  if (json) fmt::print("]\n");
  return kDone;
}

}  // namespace ringside::app
