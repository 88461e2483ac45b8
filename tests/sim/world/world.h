// Virtual time, chance and a network. Everything in a simulation happens as an event of its world,
// on the test's own thread, so one seed gives one history. The world outlives all that is in it.
#pragma once

#include <cstdint>
#include <functional>
#include <string_view>
#include <vector>

#include "base/time.h"
#include "world/network.h"
#include "world/random.h"

namespace ringside::sim {

class World {
 public:
  explicit World(std::uint64_t seed) : random(seed), network(*this) {}

  [[nodiscard]] TimePoint now() const { return now_; }

  // Events with the same time happen in the order of these calls.
  void at(TimePoint when, std::function<void()> event);
  void after(Duration delay, std::function<void()> event) { at(now_ + delay, std::move(event)); }

  // False if `limit` passes first.
  [[nodiscard]] bool run_until(const std::function<bool()>& done, Duration limit);
  void run_for(Duration time);

  // A hash of all bytes delivered so far and of when they were, for comparing two runs.
  [[nodiscard]] std::uint64_t history() const { return history_; }
  void record(std::string_view bytes);

  Random random;
  Network network;

 private:
  struct Event {
    TimePoint when;
    std::uint64_t number;
    std::function<void()> happen;
  };
  struct Later {
    bool operator()(const Event& a, const Event& b) const {
      return a.when != b.when ? a.when > b.when : a.number > b.number;
    }
  };

  bool step(TimePoint end);

  TimePoint now_{std::chrono::hours(1)};
  std::vector<Event> events_;  // a heap
  std::uint64_t next_number_ = 0;
  std::uint64_t history_ = 0;
};

}  // namespace ringside::sim
