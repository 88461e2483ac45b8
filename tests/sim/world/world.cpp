#include "world/world.h"

#include <algorithm>

namespace ringside::sim {

void World::at(TimePoint when, std::function<void()> event) {
  events_.push_back({std::max(when, now_), next_number_++, std::move(event)});
  std::push_heap(events_.begin(), events_.end(), Later());
}

bool World::step(TimePoint end) {
  if (events_.empty() || events_.front().when > end) {
    now_ = end;
    return false;
  }
  std::pop_heap(events_.begin(), events_.end(), Later());
  const Event event = std::move(events_.back());
  events_.pop_back();
  now_ = event.when;
  event.happen();
  return true;
}

bool World::run_until(const std::function<bool()>& done, Duration limit) {
  const TimePoint end = now_ + limit;
  while (!done()) {
    if (!step(end)) return done();
  }
  return true;
}

void World::run_for(Duration time) {
  const TimePoint end = now_ + time;
  while (step(end)) {
  }
}

void World::record(std::string_view bytes) {
  const std::uint64_t time = now_.time_since_epoch().count();
  history_ = Random(history_ ^ time ^ std::hash<std::string_view>()(bytes)).next();
}

}  // namespace ringside::sim
