#include <gtest/gtest.h>

#include <deque>

#include "base/buffer.h"
#include "base/fifo.h"
#include "world/random.h"

namespace ringside {
namespace {

constexpr std::size_t kMiB = std::size_t{1} << 20;

Buffer holding(std::string_view bytes) {
  Buffer buffer;
  buffer.append(bytes);
  return buffer;
}

TEST(BufferTest, HoldsWhatAStringWouldThroughAnyChanges) {
  sim::Random random(1);
  std::string source(3 * kMiB, '\0');
  for (char& byte : source) byte = static_cast<char>(random.next());
  Buffer buffer;
  std::string model;
  for (int step = 0; step < 2000; ++step) {
    const std::size_t most = random.one_in(100) ? 2 * kMiB : 700;
    const std::string_view bytes(&source[random.below(kMiB)], random.below(most));
    const std::uint64_t action = random.below(6);
    if (action == 0) buffer.append(bytes);
    if (action == 1) buffer.commit(bytes.copy(buffer.prepare(bytes.size() + 9), bytes.size()));
    if (action == 2) {
      Buffer other = holding(bytes);
      buffer.absorb(other);
      ASSERT_TRUE(other.empty());
    }
    if (action <= 2) {
      model += bytes;
    } else if (action == 3) {
      buffer.shrink();
    } else {
      const std::size_t count = random.between(0, model.size());
      buffer.consume(count);
      model.erase(0, count);
    }
    ASSERT_TRUE(buffer.view() == model) << "step " << step;
  }
}

TEST(BufferTest, GivesUpItsBlockOnceItIsEmpty) {
  const std::size_t before = Buffer::total_bytes();
  Buffer buffer = holding(std::string(3 * kMiB, 'x'));
  EXPECT_GE(Buffer::total_bytes(), before + 3 * kMiB);
  buffer.consume(buffer.size());
  EXPECT_EQ(buffer.room(), 0);
  EXPECT_EQ(Buffer::total_bytes(), before);
}

TEST(BufferTest, TradesALargeBlockForASmallOneWhenLittleIsLeft) {
  Buffer buffer = holding(std::string(100'000, 'x') + "rest");
  buffer.consume(100'000);
  buffer.shrink();
  EXPECT_EQ(buffer.view(), "rest");
  EXPECT_LT(buffer.room(), 4096);
}

TEST(BufferTest, AnEmptyBufferAbsorbsWithoutCopying) {
  Buffer from = holding("bytes");
  const void* place = from.view().data();
  Buffer to;
  to.absorb(from);
  EXPECT_EQ(to.view().data(), place);
}

TEST(BufferTest, AssignmentReplacesTheContent) {
  Buffer buffer = holding("old");
  buffer = holding("new");
  EXPECT_EQ(buffer.view(), "new");
}

TEST(FifoTest, ItemsKeepTheirNumbersAsItWrapsGrowsAndIsTrimmed) {
  sim::Random random(1);
  Fifo<std::string> fifo;
  std::deque<std::uint32_t> numbers;
  for (int step = 0; step < 2000; ++step) {
    const bool filling = step / 100 % 2 == 0;
    if (numbers.empty() || random.one_in(4) != filling) {
      numbers.push_back(fifo.next_number());
      fifo.push() = std::to_string(numbers.back());
    } else {
      ASSERT_EQ(fifo.front_number(), numbers.front());
      fifo.pop();
      numbers.pop_front();
    }
    fifo.trim();
    ASSERT_EQ(fifo.size(), numbers.size());
    for (const std::uint32_t number : numbers) ASSERT_EQ(fifo[number], std::to_string(number));
  }
}

TEST(FifoTest, TrimmingAnEmptyQueueDestroysWhatItHeld) {
  const auto item = std::make_shared<int>();
  Fifo<std::shared_ptr<int>> fifo;
  fifo.push() = item;
  fifo.pop();
  fifo.trim();
  EXPECT_EQ(item.use_count(), 1);
}

}  // namespace
}  // namespace ringside
