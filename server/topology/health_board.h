// What the probes last saw of each node. One thread writes it; any thread may read it.
#pragma once

#include <map>
#include <mutex>
#include <string>

#include "config/config.h"

namespace ringside {

// Two nodes share a name while one replaces the other.
inline std::string health_key(const config::Node& node) {
  return node.name + " " + node.address.text();
}

struct NodeHealth {
  bool up = false;
  std::string version;
};

class HealthBoard {
 public:
  using Entries = std::map<std::string, NodeHealth>;  // by health_key()

  void publish(Entries entries) {
    const std::lock_guard lock(mutex_);
    entries_ = std::move(entries);
  }

  [[nodiscard]] Entries entries() const {
    const std::lock_guard lock(mutex_);
    return entries_;
  }

  [[nodiscard]] std::size_t count_up() const;

  // Empty until a node has answered.
  [[nodiscard]] std::string oldest_version() const;

 private:
  mutable std::mutex mutex_;
  Entries entries_;
};

// Compares dotted version numbers.
bool is_older(std::string_view version, std::string_view other);

}  // namespace ringside
