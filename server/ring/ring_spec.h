// Everything that decides where a key lives. Addresses play no part.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace ringside {

struct Member {
  std::string name;
  double weight = 1;
  std::string zone;

  bool operator==(const Member&) const = default;
};

// Keeps a whole database, or else every key with a prefix, on one node.
struct Pin {
  std::optional<std::uint32_t> db;
  std::string prefix;
  std::string node;

  bool operator==(const Pin&) const = default;
};

struct RingSpec {
  std::vector<Member> members;  // sorted by name, bytewise
  std::uint32_t vnodes = 4096;
  std::vector<Pin> pins;

  bool operator==(const RingSpec&) const = default;
};

// An index into RingSpec::members.
using NodeIndex = std::uint32_t;

}  // namespace ringside
