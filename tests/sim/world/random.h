// The simulator's only source of chance. It uses none of the standard distributions, so a seed
// means the same with every compiler and library.
#pragma once

#include <cstdint>
#include <iterator>
#include <utility>

#include "base/time.h"

namespace ringside::sim {

class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(seed) {}

  // SplitMix64.
  std::uint64_t next() {
    std::uint64_t bits = state_ += 0x9E3779B97F4A7C15;
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9;
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB;
    return bits ^ bits >> 31;
  }

  std::uint64_t below(std::uint64_t bound) { return next() % bound; }
  std::uint64_t between(std::uint64_t least, std::uint64_t most) {
    return least + below(most - least + 1);
  }
  Duration up_to(Duration most) { return Duration(between(0, most.count())); }

  // Never, if `times` is 0.
  bool one_in(std::uint64_t times) { return times != 0 && below(times) == 0; }

  template <typename Items>
  auto& pick(Items& items) {
    return *std::next(std::begin(items), below(std::size(items)));
  }

  template <typename Items>
  void shuffle(Items& items) {
    for (std::size_t left = items.size(); left > 1; --left) {
      std::swap(items[left - 1], items[below(left)]);
    }
  }

 private:
  std::uint64_t state_;
};

}  // namespace ringside::sim
