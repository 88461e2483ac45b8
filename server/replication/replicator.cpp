#include "replication/replicator.h"

namespace ringside::replication {
namespace {

constexpr std::size_t kLargestBatch = 256;

}  // namespace

Replicator::Replicator(routing::Router& router)
    : router_(router), copier_(router), start_job_(router.scheduler(), [this] { start_batches(); }) {}

void Replicator::copy(std::uint32_t db, std::string_view key, CopyWaiter& waiter) {
  lanes_[{router_.owner(db, key), db}].waiting[std::string(key)].push_back(&waiter);
  start_job_.schedule();
}

bool Replicator::is_behind(std::uint32_t db, std::string_view key) const {
  const auto lane = lanes_.find({router_.owner(db, key), db});
  return lane != lanes_.end() && (lane->second.waiting.contains(key) || lane->second.sent.contains(key));
}

void Replicator::start_batches() {
  for (auto entry = lanes_.begin(); entry != lanes_.end();) {
    Lane& lane = entry->second;
    while ((!lane.task || lane.task.done()) && !lane.waiting.empty()) {
      lane.task = send(lane, entry->first.second);
      lane.task.start(start_job_);
    }
    entry = lane.task.done() ? lanes_.erase(entry) : std::next(entry);
  }
}

Task<Done> Replicator::send(Lane& lane, std::uint32_t db) {
  lane.sent.swap(lane.waiting);
  while (!lane.sent.empty()) {
    std::vector<std::string_view> keys;
    for (auto key = lane.sent.begin(); key != lane.sent.end() && keys.size() < kLargestBatch; ++key) {
      keys.emplace_back(key->first);
    }
    const Copier::Outcome outcome = co_await copier_.copy(db, std::move(keys));
    for (const std::vector<std::string>& errors : outcome.errors) {
      const auto done = lane.sent.extract(lane.sent.begin());
      for (CopyWaiter* waiter : done.mapped()) waiter->on_copied(errors);
    }
  }
  co_return Done{};
}

}  // namespace ringside::replication
