#include "base/scheduler.h"

namespace ringside {

void Scheduler::run() {
  while (!timers_.empty() && timers_.begin()->first <= now_) {
    Timer* timer = timers_.begin()->second;
    timer->cancel();
    timer->work_();
  }
  while (jobs_.linked() || writes_.linked()) {
    Chain* first = jobs_.linked() ? jobs_.next : writes_.next;
    first->unlink();
    first->job->work_();
  }
}

std::optional<TimePoint> Scheduler::next_deadline() const {
  if (jobs_.linked() || writes_.linked()) return now_;
  if (timers_.empty()) return std::nullopt;
  return timers_.begin()->first;
}

void Timer::at(TimePoint when) {
  cancel();
  armed_ = true;
  if (spare_) {
    spare_.key() = when;
    entry_ = scheduler_.timers_.insert(std::move(spare_));
  } else {
    entry_ = scheduler_.timers_.emplace(when, this);
  }
}

void Timer::cancel() {
  if (std::exchange(armed_, false)) spare_ = scheduler_.timers_.extract(entry_);
}

}  // namespace ringside
