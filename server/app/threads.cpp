#include "app/threads.h"

#include <fmt/core.h>

#include <algorithm>
#include <random>

#include "failover/prober.h"
#include "net/cpu_count.h"

namespace ringside::app {
namespace {

std::string random_id() {
  std::random_device random;
  std::string id;
  while (id.size() < 40) id += fmt::format("{:08x}", random());
  return id;
}

}  // namespace

struct Threads::Control {
  Control(net::IoThread& thread, session::Process& process,
          std::shared_ptr<const Topology> topology)
      : router(thread.scheduler(), thread, stats, std::move(topology)),
        prober(router, process.scripts, process.health) {}

  stats::WorkerStats stats;  // not reported: probes are not clients' traffic
  routing::Router router;
  failover::Prober prober;
};

Threads::Threads(net::MainLoop& main, const std::shared_ptr<const Topology>& topology)
    : main_(main), control_thread_(main) {
  const unsigned wanted = topology->config->workers;
  for (unsigned left = wanted != 0 ? wanted : net::usable_cores(); left > 0; --left) {
    seats_.push_back(std::make_unique<Seat>(main));
    process_.stats.push_back(std::make_unique<stats::WorkerStats>());
  }
  process_.run_id = random_id();
  process_.pid = getpid();
  process_.started = std::chrono::steady_clock::now();
  process_.post = [this](std::size_t index, std::function<void(session::Worker&)> work) {
    Seat& seat = *seats_[index];
    seat.thread.post([&seat, work = std::move(work)] { work(*seat.worker); });
  };

  for (std::size_t index = 0; index < seats_.size(); ++index) {
    Seat& seat = *seats_[index];
    seat.thread.start(
        fmt::format("worker-{}", index), [this, &seat, index, first = topology]() mutable {
          auto worker = std::make_shared<session::Worker>(process_, index, seat.thread.scheduler(),
                                                          seat.thread, std::move(first));
          seat.worker = worker.get();
          return worker;
        });
  }
  control_thread_.start("control", [this, first = topology]() mutable {
    auto control = std::make_shared<Control>(control_thread_, process_, std::move(first));
    control_ = control.get();
    return control;
  });
}

Threads::~Threads() {
  control_thread_.stop();
  for (const auto& seat : seats_) seat->thread.stop();
}

void Threads::assign(net::UniqueFd socket, session::Endpoints endpoints,
                     const net::TlsContext& tls) {
  std::size_t chosen = 0;
  std::pair<std::uint64_t, std::uint64_t> lightest{UINT64_MAX, 0};
  for (std::size_t index = 0; index < seats_.size(); ++index) {
    const stats::WorkerStats& stats = *process_.stats[index];
    const std::uint64_t assigned = seats_[index]->assigned;
    const std::uint64_t on_the_way = assigned - stats.connections_accepted.value();
    const std::pair load{stats.connections.value() + on_the_way, assigned};
    if (load < lightest) std::tie(lightest, chosen) = std::tie(load, index);
  }
  Seat& seat = *seats_[chosen];
  ++seat.assigned;
  seat.thread.post([&seat, tls, endpoints = std::move(endpoints),
                    owned = std::make_shared<net::UniqueFd>(std::move(socket))] {
    seat.worker->accept(seat.thread.adopt(std::move(*owned), tls), endpoints);
  });
}

std::function<void()> Threads::after_every_worker(std::function<void()> done) {
  auto left = std::make_shared<std::size_t>(seats_.size());
  return [this, left, done = std::move(done)] {
    main_.post([left, done] {
      if (--*left == 0) done();
    });
  };
}

void Threads::adopt(const std::shared_ptr<const Topology>& topology, std::function<void()> done) {
  const std::function<void()> report = after_every_worker(std::move(done));
  for (std::size_t index = 0; index < seats_.size(); ++index) {
    process_.post(index, [topology, report](session::Worker& worker) {
      worker.adopt(topology);
      report();
    });
  }
  control_thread_.post([this, topology] {
    control_->router.adopt(topology);
    control_->prober.refresh();
  });
}

void Threads::drain(std::function<void()> done) {
  const std::function<void()> report = after_every_worker(std::move(done));
  for (std::size_t index = 0; index < seats_.size(); ++index) {
    process_.post(index, [report](session::Worker& worker) { worker.drain(report); });
  }
}

}  // namespace ringside::app
