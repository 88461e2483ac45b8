// `ringside plan`: shows what going from one config file to another would move.
#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <optional>

#include "app/subcommands.h"
#include "base/escape.h"
#include "ring/movement.h"

namespace ringside::app {
namespace {

// Either side is absent for something added or removed.
template <typename T>
struct Change {
  std::optional<T> before;
  std::optional<T> after;
};

struct NamedMove {
  std::string from;
  std::string to;
  double share;
};

using PinScope = std::pair<std::optional<std::uint32_t>, std::string>;

struct Plan {
  std::map<std::string, Change<double>> shares;
  std::vector<NamedMove> moves;
  std::map<PinScope, Change<std::string>> pins;
  double moved = 0;
  double modulo = 0;
};

Plan make_plan(const Ring& before, const Ring& after) {
  const auto& old_members = before.spec().members;
  const auto& new_members = after.spec().members;
  Plan plan;
  for (std::size_t i = 0; i < old_members.size(); ++i)
    plan.shares[old_members[i].name].before = before.shares()[i];
  for (std::size_t i = 0; i < new_members.size(); ++i)
    plan.shares[new_members[i].name].after = after.shares()[i];
  for (const Move& move : moves_between(before, after)) {
    plan.moves.push_back({old_members[move.from].name, new_members[move.to].name, move.share});
    plan.moved += move.share;
  }
  for (const Pin& pin : before.spec().pins) plan.pins[{pin.db, pin.prefix}].before = pin.node;
  for (const Pin& pin : after.spec().pins) plan.pins[{pin.db, pin.prefix}].after = pin.node;
  std::erase_if(plan.pins, [](const auto& pin) { return pin.second.before == pin.second.after; });
  plan.modulo = moved_by_modulo(before.spec(), after.spec());
  return plan;
}

std::string percent(std::optional<double> share) {
  if (!share) return "-";
  return *share > 0 && *share < 0.00005 ? "<0.01%" : fmt::format("{:.2f}%", *share * 100);
}

void print_text(const Plan& plan) {
  std::size_t width = 4;
  for (const auto& [name, share] : plan.shares) width = std::max(width, name.size());

  fmt::print("{:{}}  {:>7}  {:>7}\n", "node", width, "before", "after");
  for (const auto& [name, share] : plan.shares) {
    fmt::print("{:{}}  {:>7}  {:>7}\n", name, width, percent(share.before), percent(share.after));
  }
  if (!plan.moves.empty())
    fmt::print("\n{:{}}  {:{}}  {:>7}\n", "from", width, "to", width, "keys");
  for (const NamedMove& move : plan.moves) {
    fmt::print("{:{}}  {:{}}  {:>7}\n", move.from, width, move.to, width, percent(move.share));
  }
  fmt::print("\n{} of {}keys change owner. Modulo hashing would move {}.\n", percent(plan.moved),
             plan.pins.empty() ? "" : "unpinned ", percent(plan.modulo));
  for (const auto& [scope, node] : plan.pins) {
    const auto& [db, prefix] = scope;
    fmt::print("The pin on {} changes: {} -> {}\n",
               db ? fmt::format("db {}", *db) : fmt::format("prefix \"{}\"", escape_line(prefix)),
               node.before.value_or("(unpinned)"), node.after.value_or("(unpinned)"));
  }
}

void print_json(const Plan& plan) {
  std::vector<std::string> nodes, moves, pins;
  for (const auto& [name, share] : plan.shares) {
    nodes.push_back(fmt::format(R"({{"name":{},"before":{},"after":{}}})", json_string(name),
                                share.before.value_or(0), share.after.value_or(0)));
  }
  for (const NamedMove& move : plan.moves) {
    moves.push_back(fmt::format(R"({{"from":{},"to":{},"share":{}}})", json_string(move.from),
                                json_string(move.to), move.share));
  }
  const auto or_null = [](const auto& name) { return name ? json_string(*name) : "null"; };
  for (const auto& [scope, node] : plan.pins) {
    const auto& [db, prefix] = scope;
    pins.push_back(fmt::format(R"({{"{}":{},"from":{},"to":{}}})", db ? "db" : "prefix",
                               db ? std::to_string(*db) : json_string(prefix), or_null(node.before),
                               or_null(node.after)));
  }
  fmt::print(R"({{"moved":{},"modulo_moved":{},"nodes":[{}],"moves":[{}],"pins":[{}]}})"
             "\n",
             plan.moved, plan.modulo, fmt::join(nodes, ","), fmt::join(moves, ","),
             fmt::join(pins, ","));
}

}  // namespace

int plan(const std::string& old_path, const std::string& new_path, bool json) {
  const Ring before(config::load_placement(old_path).ring);
  const Ring after(config::load_placement(new_path).ring);
  (json ? print_json : print_text)(make_plan(before, after));
  return kDone;
}

}  // namespace ringside::app
