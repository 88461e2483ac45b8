#include "ring/movement.h"

#include <algorithm>
#include <iterator>
#include <map>
#include <numeric>

namespace ringside {
namespace {

std::vector<std::string_view> names_of(const RingSpec& spec) {
  std::vector<std::string_view> names;
  for (const Member& member : spec.members) names.push_back(member.name);
  return names;
}

}  // namespace

std::vector<Move> moves_between(const Ring& before, const Ring& after) {
  // Between two neighbours in the union of both rings' points, neither owner changes.
  std::vector<std::uint64_t> ends;
  std::ranges::set_union(before.points(), after.points(), std::back_inserter(ends));

  std::map<std::pair<NodeIndex, NodeIndex>, double> shares;
  for (std::size_t i = 0; i < ends.size(); ++i) {
    const NodeIndex from = before.owner_at(ends[i]);
    const NodeIndex to = after.owner_at(ends[i]);
    if (before.spec().members[from].name == after.spec().members[to].name) continue;
    shares[{from, to}] += i > 0 ? static_cast<double>(ends[i] - ends[i - 1]) * 0x1p-64
                                : 1 - static_cast<double>(ends.back() - ends[0]) * 0x1p-64;
  }
  std::vector<Move> moves;
  for (const auto& [nodes, share] : shares) moves.push_back({nodes.first, nodes.second, share});
  return moves;
}

double moved_by_modulo(const RingSpec& before, const RingSpec& after) {
  const auto old_slots = names_of(before);
  const auto members = names_of(after);
  std::vector<std::string_view> added;
  std::ranges::set_difference(members, old_slots, std::back_inserter(added));

  std::vector<std::string_view> new_slots;
  auto next = added.begin();
  for (const std::string_view name : old_slots) {
    if (std::ranges::binary_search(members, name)) {
      new_slots.push_back(name);
    } else if (next != added.end()) {
      new_slots.push_back(*next++);
    }
  }
  new_slots.insert(new_slots.end(), next, added.end());

  const std::size_t period = std::lcm(old_slots.size(), new_slots.size());
  std::size_t moved = 0;
  for (std::size_t hash = 0; hash < period; ++hash) {
    moved += old_slots[hash % old_slots.size()] != new_slots[hash % new_slots.size()];
  }
  return static_cast<double>(moved) / static_cast<double>(period);
}

}  // namespace ringside
