#include "routing/keyspace.h"

#include <charconv>

#include "base/text.h"

namespace ringside::routing {
namespace {

constexpr unsigned kNodeBits = 11;

std::optional<std::uint64_t> parse_cursor(std::string_view text) {
  std::uint64_t cursor = 0;
  const auto [stop, error] = std::from_chars(text.begin(), text.end(), cursor);
  if (!text.empty() && (error != std::errc() || stop != text.end())) return std::nullopt;
  return cursor;
}

std::string join_keys(Plan::Replies lists) {
  std::size_t count = 0;
  std::string keys;
  for (const resp::Value list : lists) {
    for (std::string_view rest = list.body(); !rest.empty(); ++count) {
      keys += resp::Value::take(rest).bytes();
    }
  }
  return resp::array(count) + keys;
}

}  // namespace

Plan plan_dbsize(const Caller& caller, const resp::Request& request) {
  return Plan::on_every_node(caller, request.bytes, [](Plan::Replies replies) {
    if (const resp::Value* error = Plan::first_error(replies)) return error->copy();
    std::int64_t sum = 0;
    for (const resp::Value reply : replies) sum += reply.integer();
    return resp::integer(sum);
  });
}

Plan plan_keys(const Caller& caller, const resp::Request& request) {
  return Plan::on_every_node(caller, request.bytes, [](Plan::Replies replies) {
    const resp::Value* error = Plan::first_error(replies);
    return error != nullptr ? error->copy() : join_keys(replies);
  });
}

Plan plan_randomkey(const Caller& caller, const resp::Request& request) {
  Plan plan;
  for (const backend::NodePtr& node : caller.router.nodes()) {
    plan.parts.push_back({node, resp::command({"DBSIZE"})});
    plan.parts.push_back({node, std::string(request.bytes)});
  }
  // Each node is chosen in proportion to its keys.
  plan.merge = [&router = caller.router](Plan::Replies replies) {
    resp::Value chosen;
    std::uint64_t seen = 0;
    for (std::size_t i = 0; i < replies.size(); i += 2) {
      const auto keys = static_cast<std::uint64_t>(replies[i].integer());
      if (keys == 0 || replies[i + 1].is_null() || replies[i + 1].is_error()) continue;
      seen += keys;
      if (router.random() % seen < keys) chosen = replies[i + 1];
    }
    return seen > 0 ? chosen.copy() : Plan::agree(replies.subspan(1));
  };
  return plan;
}

Plan plan_swapdb(const Caller& caller, const resp::Request& request) {
  const auto pin_of = [&](std::string_view db) {
    return caller.router.ring().db_pin(static_cast<std::uint32_t>(parse_integer(db).value_or(-1)));
  };
  if (pin_of(request.args[1]) != pin_of(request.args[2])) {
    return Plan::answer(
        resp::error("ERR ringside: SWAPDB would strand keys, as one database is pinned to a node"));
  }
  return Plan::on_every_node(caller, request.bytes, Plan::agree);
}

Plan plan_scan(const Caller& caller, const resp::Request& request) {
  const std::optional<std::uint64_t> cursor = parse_cursor(request.args[1]);
  if (!cursor) return Plan::answer(resp::error("ERR invalid cursor"));
  const std::size_t nodes = caller.router.nodes().size();
  const std::size_t node = std::min<std::size_t>(*cursor % (1U << kNodeBits), nodes - 1);

  const std::string node_cursor = std::to_string(*cursor >> kNodeBits);
  std::vector<std::string_view> args(request.args.begin(), request.args.end());
  args[1] = node_cursor;
  Plan plan = Plan::forward(caller.router.nodes()[node], resp::command(args));
  plan.merge = [node, nodes](Plan::Replies replies) {
    if (replies[0].is_error()) return replies[0].copy();
    const std::uint64_t inner = parse_cursor(replies[0][0].text()).value_or(0);
    const std::uint64_t next = inner != 0 ? inner << kNodeBits | node : (node + 1) % nodes;
    const resp::Value keys = replies[0][1];
    return resp::array(2) + resp::bulk(std::to_string(next)) + join_keys({&keys, 1});
  };
  return plan;
}

}  // namespace ringside::routing
