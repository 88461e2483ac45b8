#include "admin/hot_keys.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "base/escape.h"

namespace ringside::admin {
namespace {

using Totals = std::map<std::pair<std::uint32_t, std::string>, double>;

// `describe(db, key, amount)` gives an entry's further fields.
template <typename Describe>
std::string render(const Totals& totals, Describe describe) {
  constexpr std::size_t kMostListed = 32;
  std::vector<const Totals::value_type*> order;
  for (const auto& entry : totals) order.push_back(&entry);
  std::ranges::sort(order, std::greater(), [](const auto* entry) { return entry->second; });
  order.resize(std::min(order.size(), kMostListed));
  std::string list;
  for (const auto* entry : order) {
    const auto& [db, key] = entry->first;
    list += fmt::format(R"({}{{"key":{},"db":{},{}}})", list.empty() ? "" : ",", json_string(key),
                        db, describe(db, key, entry->second));
  }
  return list;
}

}  // namespace

std::string render_hot_keys(const Subject& subject) {
  Totals hot;
  Totals largest;
  for (const hotkeys::Findings& findings : subject.process.hot_keys) {
    const hotkeys::Findings::Lists lists = findings.read();
    for (const hotkeys::KeyFigure& each : lists.hot) hot[{each.db, each.key}] += each.amount;
    for (const hotkeys::KeyFigure& each : lists.largest) {
      double& bytes = largest[{each.db, each.key}];
      bytes = std::max(bytes, each.amount);
    }
  }
  const std::shared_ptr<const Topology> topology = subject.pool.read().topology;
  const auto rate = [&](std::uint32_t db, const std::string& key, double amount) {
    // A name that may have been cut short does not say where its key lives.
    const std::vector<NodeIndex> owners = topology->owners(db, key).all;
    const bool known = key.size() < hotkeys::kLongestName && !owners.empty();
    return fmt::format(R"("node":{},"per_second":{:.0f})",
                       known ? json_string(topology->nodes[owners[0]].name) : "null", amount);
  };
  const auto size = [](std::uint32_t, const std::string&, double amount) {
    return fmt::format(R"("bytes":{:.0f})", amount);
  };
  return fmt::format("{{\"hot\":[{}],\"largest\":[{}]}}", render(hot, rate), render(largest, size));
}

}  // namespace ringside::admin
