// What the targets that read YAML require of the text that they show to a user.
#pragma once

#include <algorithm>

#include "fuzz/fuzz.h"

namespace ringside::fuzz {

constexpr const char* kPath = "/etc/r.yaml";

inline bool is_one_line(std::string_view text) {
  return text.size() < 2048 &&
         std::ranges::none_of(text, [](unsigned char c) { return c < ' ' || c == 0x7f; });
}

// An error is one line, which starts with the file and a line number.
inline void check_message(std::string_view message) {
  REQUIRE(is_one_line(message) && message.starts_with(kPath));
  message.remove_prefix(std::string_view(kPath).size());
  REQUIRE(message.size() > 2 && message[0] == ':' && message[1] >= '1' && message[1] <= '9');
}

}  // namespace ringside::fuzz
