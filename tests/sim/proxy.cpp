#include "proxy.h"

#include <fmt/core.h>

#include <algorithm>
#include <deque>

#include "failover/prober.h"
#include "redis/node.h"
#include "world/thread.h"

namespace ringside::sim {
namespace {

constexpr std::uint16_t kFirstPort = 6380;

}  // namespace

// All that this file knows of how the product's parts are put together.
class Proxy::Threads {
 public:
  Threads(World& world, const std::string& host, const std::shared_ptr<const Topology>& topology)
      : control_thread_(world, host),
        router_(control_thread_.scheduler(), control_thread_, control_stats_, topology),
        prober_(router_, process.scripts, process.health) {
    process.run_id = fmt::format("{:040x}", world.random.next());
    process.started = world.now();
    process.post = [this](std::size_t index, std::function<void(session::Worker&)> work) {
      worker_threads_[index].post([this, index, work = std::move(work)] { work(workers[index]); });
    };
    for (std::size_t index = 0; index < topology->config->workers; ++index) {
      process.stats.push_back(std::make_unique<stats::WorkerStats>());
      Thread& thread = worker_threads_.emplace_back(world, host);
      workers.emplace_back(process, index, thread.scheduler(), thread, topology);
      thread.listen(kFirstPort + index, [this, index, host](std::unique_ptr<Socket> socket) {
        session::Endpoints endpoints{socket->peer_host(), host};
        workers[index].accept(std::move(socket), std::move(endpoints));
      });
    }
  }
  ~Threads() { workers.clear(); }

  void adopt(const std::shared_ptr<const Topology>& topology) {
    for (std::size_t index = 0; index < workers.size(); ++index) {
      process.post(index, [topology](session::Worker& worker) { worker.adopt(topology); });
    }
    control_thread_.post([this, topology] {
      router_.adopt(topology);
      prober_.refresh();
    });
  }

  void each(void (Thread::*action)()) {
    (control_thread_.*action)();
    for (Thread& thread : worker_threads_) (thread.*action)();
  }

  session::Process process;
  std::deque<session::Worker> workers;

 private:
  std::deque<Thread> worker_threads_;
  Thread control_thread_;
  stats::WorkerStats control_stats_;
  routing::Router router_;
  failover::Prober prober_;
};

config::Config config_for(std::vector<std::string> nodes) {
  std::ranges::sort(nodes);
  config::Config config;
  config.workers = 1;
  config.ring.vnodes = 16;  // the usual number takes longer to place than a seed takes to run
  for (const std::string& name : nodes) {
    config.ring.members.push_back({name, 1, ""});
    config.nodes.push_back({name, {name, redis::Node::kPort, ""}, "", "", {}});
  }
  return config;
}

Proxy::Proxy(World& world, std::string host, config::Config config)
    : world_(world), host_(std::move(host)), topology_(make_topology(std::move(config), nullptr)) {
  restart();
}

Proxy::~Proxy() = default;

void Proxy::reload(config::Config config) {
  topology_ = make_topology(std::move(config), topology_.get());
  if (running()) threads_->adopt(topology_);
}

void Proxy::pause() {
  if (running()) threads_->each(&Thread::pause);
}

void Proxy::resume() {
  if (running()) threads_->each(&Thread::resume);
}

void Proxy::crash() {
  if (running()) ++crashes_;
  threads_.reset();
}

void Proxy::restart() {
  crash();
  threads_ = std::make_unique<Threads>(world_, host_, topology_);
}

Address Proxy::address(std::size_t worker) const {
  return {host_, static_cast<std::uint16_t>(kFirstPort + worker), ""};
}

session::Process& Proxy::process() { return threads_->process; }
session::Worker& Proxy::worker(std::size_t index) { return threads_->workers[index]; }

}  // namespace ringside::sim
