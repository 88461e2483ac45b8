#include "routing/moving_keys.h"

#include <map>
#include <set>

#include "base/log.h"
#include "routing/plan.h"
#include "transfer/key_mover.h"

namespace ringside::routing {
namespace {

Task<std::string> move_group(Router& router, backend::NodePtr from, backend::NodePtr to,
                             std::uint32_t db, resp::Protocol protocol,
                             std::vector<std::string_view> keys, bool settle) {
  transfer::MoveOrder order{from->shared_link(db, protocol), to->shared_link(db, protocol),
                            std::move(keys), router.unique_token(), settle};
  const transfer::Moved moved = co_await transfer::move_keys(router.scheduler(), std::move(order));
  router.stats().keys_moved.add(moved.keys);
  if (moved.error.empty() || backend::is_link_error(moved.error)) co_return moved.error;
  router.stats().count(stats::Error::kMove);
  const std::string_view cause = resp::Value(moved.error).text();
  log::warn("a key stays on node \"{}\", as it cannot move to \"{}\": {}", from->name(), to->name(),
            cause);
  co_return resp::error(
      fmt::format("ERR ringside: the key cannot move to node \"{}\": {}", to->name(), cause));
}

}  // namespace

Task<std::string> bring_over(Router& router, std::vector<KeyInDatabase> keys) {
  std::map<std::tuple<NodeIndex, NodeIndex, std::uint32_t>, std::set<std::string_view>> groups;
  for (const auto& [db, key] : keys) {
    if (const auto source = router.topology().source_of(db, key)) {
      groups[{*source, router.owner(db, key), db}].insert(key);
    }
  }
  std::vector<Task<std::string>> moves;
  for (const auto& [way, names] : groups) {
    const auto [from, to, db] = way;
    moves.push_back(move_group(router, router.node(from), router.node(to), db,
                               resp::Protocol::kResp2, {names.begin(), names.end()}, true));
  }
  const std::vector<std::string> errors = co_await all(router.scheduler(), std::move(moves));
  for (const std::string& error : errors) {
    if (!error.empty()) co_return error;
  }
  co_return std::string();
}

Task<std::string> run_on_moving_key(Caller caller, const commands::Command& command,
                                    resp::Request request) {
  const std::string_view key = request.args[command.keys.first];
  const backend::NodePtr from =
      caller.router.node(*caller.router.topology().source_of(caller.db, key));
  const backend::NodePtr to = caller.owner(key);
  backend::Batch batch(caller.scheduler());

  if (command.has(commands::kRead)) {
    // If the key is still there after the read, nothing has been written at the new owner.
    backend::Link& link = caller.link(from);
    batch.send(link, request.bytes);
    batch.call(link, {"EXISTS", key});
    co_await batch.wait();
    if (batch[1].is_error()) co_return batch[1].copy();
    if (batch[1].integer() != 0) {
      if (command.has(commands::kLookup) && !batch[0].is_error()) {
        (batch[0].is_null() ? from->stats().misses : from->stats().hits).add();
      }
      co_return batch[0].copy();
    }
  } else {
    std::vector<std::string_view> keys(1, key);
    const std::string error =
        co_await move_group(caller.router, from, to, caller.db, caller.protocol, std::move(keys),
                            caller.own_links != nullptr);
    if (!error.empty()) co_return error;
  }
  batch.send(caller.link(to), request.bytes, command.has(commands::kLookup));
  co_await batch.wait();
  co_return batch.last().copy();
}

}  // namespace ringside::routing
