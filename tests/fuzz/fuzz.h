// What the fuzz targets share. Each defines check(), which libFuzzer calls with every input.
#pragma once

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <string_view>
#include <vector>

#define REQUIRE(condition) ::ringside::fuzz::require(static_cast<bool>(condition), #condition)

namespace ringside::fuzz {

void check(std::string_view input);

inline void require(bool holds, const char* condition) {
  if (holds) return;
  std::fprintf(stderr, "this does not hold: %s\n", condition);
  std::abort();
}

// A copy with no spare byte, so that ASan sees a read past its end, or of an earlier copy.
class Exact {
 public:
  explicit Exact(std::string_view bytes) : bytes_(bytes.begin(), bytes.end()) {}
  [[nodiscard]] std::string_view view() const { return {bytes_.data(), bytes_.size()}; }

 private:
  std::vector<char> bytes_;
};

// The sizes of the reads that bring an input: single bytes, or else a few dozen larger pieces.
inline std::size_t piece_size(std::string_view input) { return input.size() / 64 + 1; }

}  // namespace ringside::fuzz

// NOLINTNEXTLINE(misc-definitions-in-headers): each program includes this file once
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  ringside::fuzz::check({reinterpret_cast<const char*>(data), size});
  return 0;
}
