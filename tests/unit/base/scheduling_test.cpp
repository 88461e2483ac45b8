#include <gtest/gtest.h>

#include "base/scheduler.h"
#include "base/task.h"

namespace ringside {
namespace {

using namespace std::chrono_literals;

class SchedulingTest : public testing::Test {
 protected:
  std::function<void()> note(char letter) {
    return [this, letter] { notes += letter; };
  }
  void run_at(Duration time) {
    scheduler.set_now(TimePoint(time));
    scheduler.run();
  }

  Scheduler scheduler;
  std::string notes;
  Job when_done{scheduler, note('!')};
};

TEST_F(SchedulingTest, ATurnRunsTimersThenJobsThenWrites) {
  Job write(scheduler, note('w'), Job::Phase::kWrite);
  Job second(scheduler, note('2'));
  Job first(scheduler, [&] {
    notes += '1';
    second.schedule();
  });
  Timer timer(scheduler, note('t'));
  write.schedule();
  first.schedule();
  timer.after(0s);
  scheduler.run();
  EXPECT_EQ(notes, "t12w");
}

TEST_F(SchedulingTest, AJobRunsOnceHoweverOftenItIsAskedFor) {
  Job job(scheduler, note('j'));
  job.schedule();
  job.schedule();
  scheduler.run();
  scheduler.run();
  EXPECT_EQ(notes, "j");
}

TEST_F(SchedulingTest, WhatIsCancelledOrDestroyedDoesNotRun) {
  Job job(scheduler, note('j'));
  Timer timer(scheduler, note('t'));
  job.schedule();
  timer.after(1s);
  job.cancel();
  timer.cancel();
  Job(scheduler, note('j')).schedule();
  Timer(scheduler, note('t')).after(1s);
  EXPECT_EQ(scheduler.next_deadline(), std::nullopt);
  run_at(2s);
  EXPECT_EQ(notes, "");
}

TEST_F(SchedulingTest, TimersFireInOrderAtTheTimeLastSet) {
  Timer a(scheduler, note('a'));
  Timer b(scheduler, note('b'));
  Timer c(scheduler, note('c'));
  a.after(1s);
  b.after(2s);
  c.after(2s);
  a.after(3s);
  run_at(2s - 1ns);
  EXPECT_EQ(notes, "");
  run_at(2s);
  EXPECT_EQ(notes, "bc");
  EXPECT_FALSE(b.armed());
  run_at(9s);
  EXPECT_EQ(notes, "bca");
}

TEST_F(SchedulingTest, ATimerMayArmItselfAndCancelAnotherThatIsDue) {
  Timer other(scheduler, note('o'));
  Timer timer(scheduler, [&] {
    notes += 't';
    other.cancel();
    timer.after(1s);
  });
  timer.after(1s);
  other.after(1s);
  run_at(1s);
  run_at(2s);
  EXPECT_EQ(notes, "tt");
}

TEST_F(SchedulingTest, TheNextDeadlineIsNowWhileAJobWaits) {
  Timer timer(scheduler, note('t'));
  timer.after(5s);
  run_at(1s);
  EXPECT_EQ(scheduler.next_deadline(), TimePoint(5s));
  when_done.schedule();
  EXPECT_EQ(scheduler.next_deadline(), TimePoint(1s));
}

Task<int> one(std::string& notes) {
  notes += '1';
  co_return 1;
}

Task<int> one_after(Event& event) {
  co_await event.wait();
  co_return 1;
}

Task<int> sum(int count, std::function<Task<int>()> make) {
  int total = 0;
  while (count-- > 0) total += co_await make();
  co_return total;
}

TEST_F(SchedulingTest, ATaskWaitsToBeStartedAndNeedsNoTurnIfItNeverWaits) {
  Task<int> task = one(notes);
  EXPECT_EQ(notes, "");
  task.start(when_done);
  ASSERT_TRUE(task.done());
  EXPECT_EQ(task.take(), 1);
  EXPECT_FALSE(task);
  scheduler.run();
  EXPECT_EQ(notes, "1");
}

TEST_F(SchedulingTest, AnEventResumesNestedTasksAtTheEndOfTheTurnAndOnlyOnce) {
  Event event(scheduler);
  Task<int> task = sum(2, [&] { return one_after(event); });
  task.start(when_done);
  event.set();
  event.set();
  scheduler.run();
  event.set();
  EXPECT_FALSE(task.done());
  scheduler.run();
  ASSERT_EQ(notes, "!");
  EXPECT_EQ(task.take(), 2);
}

TEST_F(SchedulingTest, AnEventThatIsSetBeforeTheWaitIsKept) {
  Event event(scheduler);
  event.set();
  Task<int> task = one_after(event);
  task.start(when_done);
  EXPECT_TRUE(task.done());
}

TEST_F(SchedulingTest, ALongLoopOverTasksDoesNotGrowTheStack) {
  Task<int> task = sum(200'000, [&] { return one(notes); });
  task.start(when_done);
  EXPECT_EQ(task.take(), 200'000);
}

TEST_F(SchedulingTest, ASleepEndsWhenItsTimeHasCome) {
  Task<Done> task = sleep_for(scheduler, 1s);
  task.start(when_done);
  run_at(999ms);
  EXPECT_FALSE(task.done());
  run_at(1s);
  EXPECT_TRUE(task.done());
}

}  // namespace
}  // namespace ringside
