#include "routing/plan.h"

#include <algorithm>

#include "backend/batch.h"

namespace ringside::routing {

Plan Plan::answer(std::string reply) {
  return {{}, [reply = std::move(reply)](Replies) { return reply; }};
}

Plan Plan::forward(backend::NodePtr node, std::string_view request) {
  return {{{std::move(node), std::string(request)}}, agree};
}

Plan Plan::on_every_node(const Caller& caller, std::string_view request, Merge merge) {
  Plan plan{{}, std::move(merge)};
  for (const backend::NodePtr& node : caller.router.serving()) {
    plan.parts.push_back({node, std::string(request)});
  }
  return plan;
}

const resp::Value* Plan::first_error(Replies replies) {
  const auto found = std::ranges::find_if(replies, [](resp::Value v) { return v.is_error(); });
  return found == replies.end() ? nullptr : &*found;
}

std::string Plan::agree(Replies replies) {
  const resp::Value* error = first_error(replies);
  return (error != nullptr ? *error : replies[0]).copy();
}

std::string Plan::any_success(Replies replies) {
  const auto nothing_to_do = [](resp::Value reply) {
    return reply.is_error("NOTBUSY") || reply.is_error("ERR Library not found");
  };
  std::vector<resp::Value> rest;
  std::ranges::remove_copy_if(replies, std::back_inserter(rest), nothing_to_do);
  return rest.empty() ? replies[0].copy() : Plan::agree(rest);
}

Task<std::string> run(Caller caller, Plan plan) {
  backend::Batch batch(caller.scheduler());
  for (const Plan::Part& part : plan.parts) batch.send(caller.link(part.node), part.request);
  co_await batch.wait();
  co_return plan.merge(batch.replies());
}

Task<std::string> ask(Caller caller, backend::NodePtr node, std::string request) {
  backend::Batch batch(caller.scheduler());
  batch.send(caller.link(node), request);
  co_await batch.wait();
  co_return batch[0].copy();
}

Task<std::string> check_database(Caller caller, std::int64_t db) {
  Router& router = caller.router;
  if (db >= 0 && db < router.known_databases) co_return std::string(resp::kOk);
  const std::vector<backend::NodePtr> nodes = router.serving();
  backend::Batch batch(caller.scheduler());
  backend::Batch back(caller.scheduler());
  for (const backend::NodePtr& node : nodes) {
    backend::Link& link = node->shared_link(0, resp::Protocol::kResp2);
    batch.call(link, {"SELECT", std::to_string(db)});
    back.call(link, {"SELECT", "0"});
  }
  co_await back.wait();
  co_await batch.wait();
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    const bool stranded = !batch[i].is_error() && back[i].is_error();
    if (stranded && !backend::is_link_error(back[i].bytes())) nodes[i]->drop_links();
  }
  bool accepted = false;
  for (const resp::Value reply : batch.replies()) {
    if (reply.is_error() && !backend::is_outage(reply.bytes())) co_return reply.copy();
    accepted = accepted || !reply.is_error();
  }
  if (!accepted) co_return batch[0].copy();
  router.known_databases = std::max(router.known_databases, static_cast<std::uint32_t>(db) + 1);
  co_return std::string(resp::kOk);
}

}  // namespace ringside::routing
