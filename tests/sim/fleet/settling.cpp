#include "fleet/settling.h"

#include <fmt/core.h>

#include <algorithm>

#include "topology/reserved_names.h"

namespace ringside::sim {
namespace {

std::string_view unrest_of(const Site& site, const Proxy& proxy, const config::Config& file) {
  if (!proxy.refusal().empty()) return proxy.refusal();
  const fleet::Record* record = proxy.record();
  if (record == nullptr || site.newest_record() == nullptr) return "it has no record";
  const fleet::Status status = proxy.status();
  const Topology& topology = *status.topology;
  if (topology.epoch != site.newest_record()->epoch) return "it is behind";
  if (topology.phase != Phase::kStable) return "a change is under way";
  if (topology.any_ejected()) return "a node is ejected";
  if (std::ranges::any_of(topology.status, &NodeStatus::down)) return "a node is down";
  if (record->ring != file.ring || topology.nodes != file.nodes)
    return "its ring is not the file's";
  if (status.edit_pending) return "an edit is pending";
  return record->needs_lease() && status.lease_until <= site.world.now() ? "it has no lease" : "";
}

}  // namespace

std::string unrest(const Site& site, const config::Config& file) {
  for (const Proxy& proxy : site.proxies) {
    const std::string_view why = unrest_of(site, proxy, file);
    if (!why.empty()) return fmt::format("{}: {}", proxy.host(), why);
  }
  return {};
}

void inspect_nodes(Site& site, const Faults& faults) {
  const fleet::Record& record = *site.newest_record();
  const Ring ring(record.ring);
  // A node that was let go undrained keeps what it had.
  const bool all_drained = std::ranges::none_of(site.records(), [](const auto& entry) {
    return std::ranges::any_of(entry.second.members, &fleet::PoolMember::ejected);
  });
  for (auto& server : site.nodes) {
    redis::Node& node = server.second;
    const std::string& host = node.host();
    const bool member = std::ranges::any_of(
        record.members, [&](const auto& each) { return each.address.host == node.host(); });
    if (!member && (!all_drained || node.restarts() > 0)) continue;
    for (const std::uint32_t db : {0U, 1U}) {
      for (const auto& [name, entry] : node.server().databases[db].entries) {
        const Key key{db, name};
        const auto report = [&](Violation::Kind kind, std::string_view what) {
          site.violations.push_back(
              {kind, fmt::format("{} on {} {}", key.text(), node.host(), what)});
        };
        if (entry.expired(node.server().now)) continue;
        if (is_reserved(name)) {
          const bool is_stamp = name == kStampKey && faults.has_filled(host);
          const bool orphaned = name == kClaimsKey && faults.any_struck() && entry.expires_at != 0;
          if (member && !is_stamp && !orphaned) report(Violation::Kind::kUnsettled, "is left over");
          continue;
        }
        if (record.members[ring.owner(db, name)].address.host != host) {
          report(Violation::Kind::kUnsettled, "belongs on another node");
        }
        const auto* write = site.history.write_of(key, std::get<std::string>(entry.value));
        if ((write != nullptr && write->ttl != Duration()) != (entry.expires_at != 0)) {
          report(Violation::Kind::kLifetime, "has lost or gained a time to live");
        }
      }
    }
  }
}

}  // namespace ringside::sim
