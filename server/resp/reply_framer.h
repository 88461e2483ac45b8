// Finds where a RESP2 or RESP3 reply ends, without parsing it. It keeps only a count of the values
// still owed, so nesting costs no stack, and it resumes where it stopped.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

namespace ringside::resp {

class ReplyFramer {
 public:
  enum class Result { kReply, kIncomplete, kError };

  // After kIncomplete, call again with the same bytes and more.
  Result frame(std::string_view input);

  // Of the reply just framed: its size, and how many bulk strings and nulls it holds.
  [[nodiscard]] std::size_t size() const { return offset_; }
  [[nodiscard]] std::uint32_t strings() const { return strings_; }
  [[nodiscard]] std::uint32_t nulls() const { return nulls_; }

 private:
  std::size_t offset_ = 0;
  std::uint64_t owed_ = 0;
  std::uint32_t strings_ = 0;
  std::uint32_t nulls_ = 0;
};

}  // namespace ringside::resp
