#include "config/load.h"

namespace ringside::config {

std::vector<std::string> unsupported(const Config& config) {
  std::vector<std::string> messages;
  if (config.copies > 1) {
    messages.emplace_back(
        "replication.copies: this version keeps one copy of each key; set it to 1");
  }
  if (config.hot_keys.cache) {
    messages.emplace_back("hot_keys.cache: this version has no local cache; set it to false");
  }
  if (config.hot_keys.spread > 0) {
    messages.emplace_back("hot_keys.spread: this version does not spread hot keys; set it to 0");
  }
  return messages;
}

}  // namespace ringside::config
