// The workers and the control thread, from the main thread's side: starts them, hands them
// connections and snapshots, and stops them.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "net/io_thread.h"
#include "session/worker.h"

namespace ringside::app {

class Threads {
 public:
  Threads(net::MainLoop& main, const std::shared_ptr<const Topology>& topology);
  ~Threads();

  // To the worker with the fewest clients.
  void assign(net::UniqueFd socket, session::Endpoints endpoints, const net::TlsContext& tls);

  // `done` runs on the main loop, once every worker has done it.
  void adopt(const std::shared_ptr<const Topology>& topology, std::function<void()> done);
  void drain(std::function<void()> done);

  [[nodiscard]] const session::Process& process() const { return process_; }

 private:
  struct Control;
  struct Seat {
    explicit Seat(net::MainLoop& main) : thread(main) {}

    net::IoThread thread;
    session::Worker* worker = nullptr;  // for that thread only
    std::uint64_t assigned = 0;
  };

  std::function<void()> after_every_worker(std::function<void()> done);

  net::MainLoop& main_;
  session::Process process_;
  std::vector<std::unique_ptr<Seat>> seats_;
  net::IoThread control_thread_;
  Control* control_ = nullptr;  // for that thread only
};

}  // namespace ringside::app
