// A growing circular queue whose items keep their sequence numbers, so that a number can stand in
// for a pointer. Popping does not reset an item: whoever pushes fills every field.
#pragma once

#include <cstdint>
#include <memory>
#include <utility>

namespace ringside {

template <typename T>
class Fifo {
 public:
  [[nodiscard]] bool empty() const { return head_ == tail_; }
  [[nodiscard]] std::uint32_t size() const { return tail_ - head_; }
  [[nodiscard]] std::uint32_t front_number() const { return head_; }
  [[nodiscard]] std::uint32_t next_number() const { return tail_; }

  T& operator[](std::uint32_t number) { return items_[number & (capacity_ - 1)]; }
  T& front() { return (*this)[head_]; }
  void pop() { ++head_; }

  T& push() {
    if (size() == capacity_) grow();
    return (*this)[tail_++];
  }

  // Gives the memory back if nothing is queued.
  void trim() {
    if (!empty()) return;
    items_.reset();
    capacity_ = 0;
  }

 private:
  void grow() {
    const std::uint32_t capacity = capacity_ == 0 ? 4 : capacity_ * 2;
    auto items = std::make_unique<T[]>(capacity);
    for (std::uint32_t n = head_; n != tail_; ++n)
      items[n & (capacity - 1)] = std::move((*this)[n]);
    items_ = std::move(items);
    capacity_ = capacity;
  }

  std::unique_ptr<T[]> items_;
  std::uint32_t capacity_ = 0;
  std::uint32_t head_ = 0;
  std::uint32_t tail_ = 0;
};

}  // namespace ringside
