// Splits an inline command into words, with Redis's rules for quotes and escapes.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace ringside::resp {

// Gives nothing if a quote is left open, or is closed in the middle of a word.
std::optional<std::vector<std::string>> inline_words(std::string_view line);

}  // namespace ringside::resp
