#include "admin/location.h"

#include "admin/json_text.h"

namespace ringside::admin {

std::string render_location(const Topology& topology, std::uint32_t db, std::string_view key) {
  const auto name = [&](std::optional<NodeIndex> node) {
    return node ? Json(topology.nodes[*node].name) : Json();
  };
  const std::vector<NodeIndex> owners = topology.current.owners(db, key, topology.current.copies);
  std::vector<Json> names;
  names.reserve(owners.size());
  for (const NodeIndex node : owners) names.push_back(name(node));

  const auto unless_first = [&](std::optional<NodeIndex> node) {
    return name(!owners.empty() && node == owners[0] ? std::nullopt : node);
  };
  return Json::object(
             {
                 {"key", key},
                 {"db", db},
                 {"owners", names},
                 {"pinned", topology.ring().pin(db, key).has_value()},
                 {"moving_from",
                  topology.previous ? unless_first(topology.previous->owner(db, key)) : Json()},
                 {"stands_in_for", unless_first(topology.current.nominal_owner(db, key))},
             })
      .text();
}

}  // namespace ringside::admin
