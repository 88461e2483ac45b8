// An edit's new servers: whether they may join, and stamping them if so.
#include <algorithm>

#include "backend/batch.h"
#include "base/log.h"
#include "fleet/admission.h"
#include "ring/movement.h"
#include "topology/reserved_names.h"

namespace ringside::fleet {
namespace {

constexpr std::string_view kSampleScript =
    "#!lua flags=allow-oom\n"
    "redis.call('SET', KEYS[1], '') local dump = redis.call('DUMP', KEYS[1]) redis.call('DEL', "
    "KEYS[1]) return dump";
constexpr std::string_view kTryScript =
    "#!lua flags=allow-oom\n"
    "redis.call('RESTORE', KEYS[1], 0, ARGV[1], 'REPLACE') return redis.call('DEL', KEYS[1])";

Objection classify(const Record& record, const Inspection& found, Finding& finding) {
  const std::string& name = found.node->name();
  const Reading& reading = found.reading;
  if (!reading.error.empty())
    return {fmt::format("node \"{}\" cannot be used yet: {}", name, reading.error), ""};
  finding.run_id = reading.run_id;
  finding.former_member = reading.stamp && reading.stamp->head.pool_id == record.pool_id;
  const PoolMember* stamped_as =
      finding.former_member ? record.find(reading.stamp->head.member) : nullptr;
  const bool restarted = reading.stamp && reading.stamp->head.run_id != reading.run_id;

  if (stamped_as != nullptr && stamped_as->name == name) {
    finding.kind = restarted ? Finding::Kind::kSameData : Finding::Kind::kSameServer;
    return {};
  }
  if (stamped_as != nullptr && !restarted) {
    return {"", fmt::format(
                    "node \"{}\" is the same server as \"{}\". To rename a node, remove it, wait "
                    "until its keys have moved, and add it again",
                    name, stamped_as->name)};
  }
  if (!finding.former_member && found.serves() != nullptr) {
    return {"",
            fmt::format(
                "node \"{}\" belongs to another pool, named \"{}\"; two pools cannot share a node",
                name, found.serves()->pool)};
  }
  if (!finding.former_member && found.has_keys) {
    return {"", fmt::format(
                    "node \"{}\" already holds keys, which could be read as stale values. Empty it "
                    "(FLUSHALL) or use another node, then save the file again",
                    name)};
  }
  finding.kind = Finding::Kind::kNewServer;
  return {};
}

// Whether `to` can restore what `from` dumps. Only a clear no counts.
Task<bool> understands(backend::NodePtr to, backend::NodePtr from) {
  backend::Batch batch(to->environment().scheduler);
  const std::string key = std::string(kReservedPrefix) + ":sample";
  batch.call(from->shared_link(0, resp::Protocol::kResp2), {"EVAL", kSampleScript, "1", key});
  co_await batch.wait();
  if (batch[0].is_error()) co_return true;
  batch.call(to->shared_link(0, resp::Protocol::kResp2),
             {"EVAL", kTryScript, "1", key, batch[0].text()});
  co_await batch.wait();
  co_return !batch[1].is_error() ||
      batch[1].text().find("payload version") == std::string_view::npos;
}

// Keys could go from any node that has some to any node that gains some.
Task<Objection> check_formats(const Pool::View& view, const config::Config& file,
                              std::span<const Inspection> newcomers) {
  const Record& record = *view.record;
  const auto weight_in = [](const RingSpec& ring, const std::string& name) {
    const auto found = std::ranges::find(ring.members, name, &Member::name);
    return found == ring.members.end() ? 0 : found->weight;
  };
  const bool reshuffled = reshuffles(record.ring, file.ring) ||
                          std::ranges::any_of(record.ring.members, [&](const Member& member) {
                            return weight_in(file.ring, member.name) < member.weight;
                          });
  std::map<std::string, backend::NodePtr> sources;  // one of each version
  std::map<std::string, backend::NodePtr> targets;
  for (std::size_t i = 0; i < record.members.size(); ++i) {
    const backend::NodePtr& node = view.nodes[i];
    if (record.members[i].ejected || node->version().empty()) continue;
    sources[node->version()] = node;
    const double weight = weight_in(file.ring, node->name());
    if (weight > 0 && (reshuffled || weight > weight_in(record.ring, node->name())))
      targets[node->version()] = node;
  }
  for (const Inspection& each : newcomers) targets[each.node->version()] = each.node;

  Objection objection;
  for (const auto& [from_version, from] : sources) {
    for (const auto& [to_version, to] : targets) {
      if (from_version == to_version) continue;
      const bool understood = co_await understands(to, from);
      if (understood) continue;
      objection.refusal = fmt::format(
          "node \"{}\" (version {}) is too old to restore the keys of node \"{}\" (version {}); "
          "upgrade it first",
          to->name(), to_version, from->name(), from_version);
    }
  }
  co_return objection;
}

}  // namespace

Task<Objection> vet_edit(Pool& pool, Pool::View view, std::shared_ptr<const config::Config> file,
                         Findings& findings) {
  std::vector<Task<Inspection>> tasks;
  for (const config::Node& node : file->nodes) {
    const PoolMember* member = view.record->in_ring(node.name);
    if (member == nullptr || !pool.reaches_at(*member, node.address))
      tasks.push_back(inspect(pool.contact(node)));
  }
  const std::vector<Inspection> found = co_await all(pool.host.scheduler, std::move(tasks));
  Objection objection = check_servers(found);
  for (const Inspection& each : found) {
    if (!objection.refusal.empty()) break;
    if (each.reading.stamp && each.reading.stamp->head.pool_id == view.record->pool_id)
      pool.learn(each.reading);
    const Objection own = classify(*view.record, each, findings[each.node->name()]);
    if (own.any()) objection = own;
  }
  if (objection.any() || (file->ring == view.record->ring && found.empty())) co_return objection;
  co_return co_await check_formats(view, *file, found);
}

Task<Objection> stamp_newcomers(Pool& pool, const config::Config& file, const Record& before,
                                const Record& next) {
  Objection objection;
  for (std::size_t i = 0; i < file.nodes.size() && !objection.any(); ++i) {
    const PoolMember& member = next.members[i];
    if (member.joined != next.epoch || member.in_previous) continue;
    const Amend amend = [&](Reading& reading) {
      const Stamp* old = reading.stamp ? &*reading.stamp : nullptr;
      const bool ours = old != nullptr && old->head.pool_id == before.pool_id;
      const bool taken = old != nullptr && (ours ? old->head.epoch > before.epoch
                                                 : old->record.find(old->head.member) != nullptr);
      if (taken || reading.run_id != member.run_id || reading.is(next, member)) return Amendment();
      reading.stamp = fresh_stamp(before, member, reading.run_id);
      return Amendment{true, {}, {}};
    };
    const Reading reading = co_await amend_stamp(pool.contact(file.nodes[i]), amend);
    if (reading.is(next, member)) continue;
    objection.wait = fmt::format("node \"{}\" cannot be stamped: {}", member.name,
                                 reading.error.empty() ? "it has just changed" : reading.error);
  }
  co_return objection;
}

}  // namespace ringside::fleet
