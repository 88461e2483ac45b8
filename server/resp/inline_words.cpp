#include "resp/inline_words.h"

#include <charconv>

namespace ringside::resp {
namespace {

bool is_space(char c) { return c == ' ' || (c >= '\t' && c <= '\r'); }

// Takes an escape inside double quotes off `rest`, which starts after the backslash.
char take_escape(std::string_view& rest) {
  unsigned byte = 0;
  if (rest.size() >= 3 && rest[0] == 'x' &&
      std::from_chars(&rest[1], &rest[1] + 2, byte, 16).ptr == &rest[1] + 2) {
    rest.remove_prefix(3);
    return static_cast<char>(byte);
  }
  const char letter = rest[0];
  rest.remove_prefix(1);
  const std::size_t index = std::string_view("nrtba").find(letter);
  return index == std::string_view::npos ? letter : "\n\r\t\b\a"[index];
}

// Takes a quoted stretch off `rest`, which starts after the opening quote.
bool take_quoted(std::string_view& rest, char quote, std::string& word) {
  while (!rest.empty()) {
    const char c = rest[0];
    rest.remove_prefix(1);
    if (c == quote) return rest.empty() || is_space(rest[0]);
    const bool escapes = c == '\\' && !rest.empty() && (quote == '"' || rest[0] == '\'');
    word += escapes ? take_escape(rest) : c;
  }
  return false;
}

}  // namespace

std::optional<std::vector<std::string>> inline_words(std::string_view line) {
  std::vector<std::string> words;
  while (true) {
    while (!line.empty() && is_space(line[0])) line.remove_prefix(1);
    if (line.empty()) return words;
    std::string& word = words.emplace_back(line.substr(0, line.find_first_of(" \t\r\"'")));
    line.remove_prefix(word.size());
    if (line.starts_with('"') || line.starts_with('\'')) {
      const char quote = line[0];
      line.remove_prefix(1);
      if (!take_quoted(line, quote, word)) return std::nullopt;
    }
  }
}

}  // namespace ringside::resp
