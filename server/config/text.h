// The small operations on text that reading a config needs: its encoding, and near misses.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace ringside::config {

// UTF-8 with no byte-order mark and `\n` line ends, from whatever an editor saved.
std::string normalise_text(std::string_view bytes);

std::string_view trim(std::string_view text);

// In double quotes, on one line, and cut short if long.
std::string quote(std::string_view text);

// `use one of: a, b`, cut short if long.
std::string list_choices(const std::vector<std::string_view>& choices);

// `did you mean "x"?` if a choice is close to `word`, else a list of the choices.
std::string suggest(std::string_view word, const std::vector<std::string_view>& choices);

}  // namespace ringside::config
