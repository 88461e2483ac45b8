#include "session/worker.h"

#include <algorithm>

#include "base/log.h"
#include "session/session.h"

namespace ringside::session {
namespace {

constexpr Duration kHousekeepingInterval = std::chrono::seconds(1);

}  // namespace

Worker::Worker(Process& process, std::size_t index, Scheduler& scheduler, Transport& transport,
               std::shared_ptr<const Topology> topology)
    : process(process),
      index(index),
      scheduler(scheduler),
      stats(*process.stats[index]),
      router(scheduler, transport, stats, std::move(topology)),
      destroy_job_(scheduler, [this] { destroy_released(); }),
      house_timer_(scheduler, [this] { keep_house(); }) {
  note_denied_commands();
}

Worker::~Worker() = default;

void Worker::accept(std::unique_ptr<Stream> stream, Endpoints endpoints) {
  const std::uint64_t id = process.next_client_id++;
  stats.connections_accepted.add();
  sessions_[id] = std::make_unique<Session>(*this, id, std::move(stream), std::move(endpoints));
  if (draining_) sessions_[id]->finish();
  if (!house_timer_.armed()) house_timer_.after(kHousekeepingInterval);
}

void Worker::adopt(std::shared_ptr<const Topology> topology) {
  // Sessions point into the old settings until they have seen the new ones.
  const Topology old = router.topology();
  router.adopt(std::move(topology));
  note_denied_commands();
  const bool ring_changed =
      old.ring != router.topology().ring || old.nodes != router.topology().nodes;
  for (const auto& [id, session] : sessions_) session->follow_topology(ring_changed);
}

void Worker::note_denied_commands() {
  const std::vector<std::string>& names = router.config().deny_commands;
  for (const commands::Command& command : commands::table()) {
    const std::string_view parent = command.name.substr(0, command.name.find('|'));
    denied_[command.id] = std::ranges::any_of(
        names, [&](const std::string& name) { return name == command.name || name == parent; });
  }
}

bool Worker::denies(const commands::Command& command) const {
  if (command.id != 0) return denied_[command.id];
  const std::vector<std::string>& names = router.config().deny_commands;
  return std::ranges::find(names, command.name) != names.end();
}

void Worker::drain(std::function<void()> drained) {
  draining_ = true;
  drained_ = std::move(drained);
  for (const auto& [id, session] : sessions_) session->finish();
  destroy_job_.schedule();
}

Session* Worker::find(std::uint64_t client_id) const {
  const auto found = sessions_.find(client_id);
  return found == sessions_.end() || found->second->closed() ? nullptr : found->second.get();
}

void Worker::release(std::uint64_t client_id) {
  released_.push_back(client_id);
  destroy_job_.schedule();
}

void Worker::destroy_released() {
  for (const std::uint64_t id : std::exchange(released_, {})) sessions_.erase(id);
  if (sessions_.empty() && drained_) std::exchange(drained_, nullptr)();
}

void Worker::keep_house() {
  for (const auto& [id, session] : sessions_) session->keep_house();
  constexpr std::size_t kMostArgumentsKept = 4096;
  if (scanned.args.capacity() > kMostArgumentsKept) {
    scanned = {};
    placement = {};
  }
  if (!sessions_.empty()) house_timer_.after(kHousekeepingInterval);
}

std::string Worker::count(stats::Error kind, std::string error) {
  stats.count(kind);
  return error;
}

Ticket Worker::spend(Budget budget, std::string& error) {
  using Limits = config::Limits;
  constexpr std::pair<std::size_t Limits::*, std::string_view> kLimits[] = {
      {&Limits::clients, "clients"},
      {&Limits::watching_clients, "watching_clients"},
      {&Limits::blocked_clients, "blocked_clients"},
      {&Limits::subscribed_clients, "subscribed_clients"},
      {&Limits::tracking_clients, "tracking_clients"}};
  const auto& [field, name] = kLimits[static_cast<std::size_t>(budget)];
  const std::size_t limit = router.config().limits.*field;
  Ticket ticket(process, budget, limit);
  if (ticket) return ticket;
  log::warn("refused a client: limits.{} is {}", name, limit);
  error = count(stats::Error::kLimit,
                resp::error(budget == Budget::kClients
                                ? "ERR max number of clients reached"
                                : fmt::format("ERR ringside: too many clients at once; "
                                              "limits.{} is {}",
                                              name, limit)));
  return ticket;
}

Task<std::vector<std::string>> Worker::ask_all(std::function<std::string(Worker&)> question) {
  std::vector<std::string> answers(process.stats.size());
  std::size_t waiting = answers.size();
  Event answered(scheduler);
  for (std::size_t other = 0; other < answers.size(); ++other) {
    // Only the inner function, which runs back on this thread, touches the task's variables.
    process.post(other, [&answers, &waiting, &answered, question, back = index](Worker& worker) {
      worker.process.post(back, [&answers, &waiting, &answered, from = worker.index,
                                 answer = question(worker)](Worker&) {
        answers[from] = answer;
        if (--waiting == 0) answered.set();
      });
    });
  }
  co_await answered.wait();
  co_return answers;
}

}  // namespace ringside::session
