#include "config/yaml.h"

#include <fmt/core.h>
#include <yaml-cpp/eventhandler.h>
#include <yaml-cpp/exceptions.h>
#include <yaml-cpp/parser.h>

#include <algorithm>
#include <map>
#include <optional>
#include <sstream>
#include <utility>

#include "config/error.h"
#include "config/text.h"

namespace ringside::config {
namespace {

constexpr std::size_t kMaxDepth = 32;
// Sizes are in bytes of text, plus an allowance for each value, with every alias written out.
constexpr std::size_t kMaxExpandedSize = 16 << 20;
constexpr std::size_t kValueSize = 64;
constexpr std::size_t kMaxMarks = 250'000;

struct SyntaxError {
  int line;
  std::string cause;
  bool symptom = false;  // the real slip may show in the text
};

int line_of(const YAML::Mark& mark) { return mark.line + 1; }

class TreeBuilder final : public YAML::EventHandler {
 public:
  [[nodiscard]] YamlPtr root() const { return root_ ? root_ : std::make_shared<Yaml>(); }

  void OnDocumentStart(const YAML::Mark& mark) override {
    document_line_ = line_of(mark);
    // At a token that no value can start with, yaml-cpp reports empty documents without end.
    if (std::exchange(document_start_, mark.pos) == mark.pos) {
      throw SyntaxError{document_line_, "a stray comma or other mark; remove it", true};
    }
    anchors_.clear();
    grow(kValueSize, document_line_);
  }
  void OnDocumentEnd() override {}

  void OnNull(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    start(mark, "", anchor, Yaml::Kind::kEmpty);
    finish();
  }

  void OnScalar(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                const std::string& text) override {
    start(mark, tag, anchor, Yaml::Kind::kText);
    grow(text.size(), line_of(mark));
    open_.back().value.text = text;
    finish();
  }

  void OnAlias(const YAML::Mark& mark, YAML::anchor_t anchor) override {
    const auto target = anchors_.find(anchor);
    if (target == anchors_.end()) {
      throw SyntaxError{line_of(mark), "this alias is inside the value it refers to; remove it"};
    }
    grow(target->second.size, line_of(mark));
    add(target->second.value, line_of(mark));
  }

  void OnSequenceStart(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                       YAML::EmitterStyle::value) override {
    start(mark, tag, anchor, Yaml::Kind::kList);
  }
  void OnSequenceEnd() override { finish(); }

  void OnMapStart(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
                  YAML::EmitterStyle::value) override {
    start(mark, tag, anchor, Yaml::Kind::kMap);
  }
  void OnMapEnd() override {
    merge(open_.back());
    finish();
  }

 private:
  struct Open {
    Yaml value;
    int line = 0;
    YAML::anchor_t anchor = YAML::NullAnchor;
    std::size_t size_before = 0;
    std::optional<Yaml::Child> pending;  // a key that awaits its value
    std::vector<Yaml::Child> merges;
    std::map<std::string, int> key_lines;
  };

  struct Anchored {
    YamlPtr value;
    std::size_t size;
  };

  void grow(std::size_t size, int line) {
    size_ += size;
    if (size_ > kMaxExpandedSize) {
      throw SyntaxError{line, "the file is too large once its aliases are expanded; nest fewer"};
    }
  }

  void start(const YAML::Mark& mark, const std::string& tag, YAML::anchor_t anchor,
             Yaml::Kind kind) {
    const int line = line_of(mark);
    if (tag.size() > 1 && !tag.starts_with("tag:yaml.org,2002:")) {
      throw SyntaxError{line, "YAML reads a leading \"!\" as a tag; quote the value"};
    }
    if (open_.size() == kMaxDepth) throw SyntaxError{line, "nested too deeply; check the brackets"};
    Open& open = open_.emplace_back();
    open.value.kind = kind;
    open.line = line;
    open.anchor = anchor;
    open.size_before = size_;
    grow(kValueSize, line);
  }

  void finish() {
    Open& open = open_.back();
    const YamlPtr value = std::make_shared<Yaml>(std::move(open.value));
    const int line = open.line;
    if (open.anchor != YAML::NullAnchor) anchors_[open.anchor] = {value, size_ - open.size_before};
    open_.pop_back();
    add(value, line);
  }

  void add(const YamlPtr& value, int line) {
    if (open_.empty()) return add_document(value);
    Open& parent = open_.back();
    if (parent.value.kind == Yaml::Kind::kList) {
      parent.value.children.push_back({"", line, value});
    } else if (parent.pending) {
      parent.pending->value = value;
      auto& into = parent.pending->key == "<<" ? parent.merges : parent.value.children;
      into.push_back(std::move(*parent.pending));
      parent.pending.reset();
    } else {
      add_key(parent, *value, line);
    }
  }

  // An empty document, as a stray `---` makes, hides nothing.
  void add_document(const YamlPtr& value) {
    if (value->kind == Yaml::Kind::kEmpty) return;
    if (root_) {
      throw SyntaxError{document_line_,
                        "a second YAML document starts here; remove the \"---\", or check the "
                        "indentation",
                        true};
    }
    root_ = value;
  }

  static void add_key(Open& map, const Yaml& key, int line) {
    if (key.kind != Yaml::Kind::kText) {
      throw SyntaxError{line, "a key must be plain text; quote a value that holds brackets", true};
    }
    const auto [first, added] = map.key_lines.emplace(key.text, line);
    if (!added) {
      // Only a word is safe to show: `password:x` with no space is read as a key.
      const bool word =
          key.text.find_first_not_of("abcdefghijklmnopqrstuvwxyz_-<") == std::string::npos;
      throw SyntaxError{line, fmt::format("duplicate key{}, first set on line {}; keep one of them",
                                          word ? " " + quote(key.text) : "", first->second)};
    }
    map.pending = Yaml::Child{key.text, line, nullptr};
  }

  // A mapping's own keys win over merged ones, and earlier merged mappings over later ones.
  static void merge(Open& map) {
    for (const Yaml::Child& merge : map.merges) {
      const bool several = merge.value->kind == Yaml::Kind::kList;
      for (const Yaml::Child& source : several ? merge.value->children : std::vector{merge}) {
        if (source.value->kind != Yaml::Kind::kMap) {
          throw SyntaxError{merge.line, "\"<<\" merges only mappings; write <<: *anchor"};
        }
        for (const Yaml::Child& child : source.value->children) {
          if (map.key_lines.emplace(child.key, child.line).second) {
            map.value.children.push_back(child);
          }
        }
      }
    }
  }

  std::vector<Open> open_;
  std::map<YAML::anchor_t, Anchored> anchors_;
  std::size_t size_ = 0;
  int document_line_ = 1;
  int document_start_ = -1;
  YamlPtr root_;
};

// yaml-cpp's words, without the piece of the file that some of them end with.
std::string explain(const std::string& message) {
  if (message.starts_with("illegal EOF")) return "a quote is never closed; close it";
  if (message.starts_with("the referenced anchor")) {
    return "this alias has no anchor above it; quote a value that starts with \"*\"";
  }
  if (message.starts_with("unknown escape")) {
    return "unknown escape; use single quotes around a value that holds a backslash";
  }
  return "invalid YAML (" + message.substr(0, message.find(": ")) +
         "); check the indentation, brackets and quotes here and just above";
}

std::string_view line_at(std::string_view text, int line) {
  for (; line > 1; --line) text.remove_prefix(text.find('\n') + 1);
  return text.substr(0, text.find('\n'));
}

bool says_nothing(std::string_view line) {
  return trim(line).empty() || trim(line).starts_with('#');
}

// The last one that is not blank or a comment; else the first.
int line_before(std::string_view text, int line) {
  int found = 1;
  for (int number = 1; number < line; ++number) {
    if (!says_nothing(line_at(text, 1))) found = number;
    text.remove_prefix(text.find('\n') + 1);
  }
  return found;
}

// The commonest slips, which yaml-cpp reports in terms of its own grammar.
std::optional<std::string> diagnose(std::string_view line) {
  if (says_nothing(line)) return std::nullopt;
  if (trim(line).starts_with("```")) return "a Markdown fence, which is not YAML; remove this line";
  if (line.substr(0, line.find_first_of("\"'#")).find("\xc2\xa0") != std::string_view::npos) {
    return "a non-breaking space, as pasting from a web page leaves; use plain spaces";
  }
  if (line.substr(0, line.find_first_not_of(" \t")).find('\t') != std::string_view::npos) {
    return "this line is indented with a tab; use spaces";
  }
  const std::size_t close = line.find("]:");
  const std::size_t open = line.rfind('[', close);
  if (close != std::string_view::npos && open != std::string_view::npos &&
      line.substr(0, open).find_first_of("\"'#") == std::string_view::npos) {
    return "YAML reads an IPv6 address as a list; quote it, as in \"[::1]:6379\"";
  }
  return std::nullopt;
}

int line_count(std::string_view text) { return static_cast<int>(std::ranges::count(text, '\n')); }

// yaml-cpp may hold every token within brackets, at about 300 bytes each, before it reports one.
void refuse_too_many_marks(std::string_view text) {
  constexpr std::string_view kMarks = "[]{},:?&*!\"'";
  std::size_t marks = 0;
  for (std::size_t at = 0; at < text.size(); ++at) {
    if (kMarks.find(text[at]) == std::string_view::npos || ++marks <= kMaxMarks) continue;
    throw SyntaxError{line_count(text.substr(0, at)) + 1,
                      fmt::format("more than {} brackets, quotes and other marks; is this the "
                                  "right file?",
                                  kMaxMarks)};
  }
}

YamlPtr build_tree(const std::string& text) {
  refuse_too_many_marks(text);
  if (const std::size_t nul = text.find('\0'); nul != std::string::npos) {
    throw SyntaxError{line_count(text.substr(0, nul)) + 1,
                      "a NUL byte; save the file as UTF-8 text"};
  }
  // yaml-cpp lets an unclosed quote swallow the rest of a file that ends in a newline.
  std::istringstream stream(text + "#");
  TreeBuilder builder;
  try {
    YAML::Parser parser(stream);
    while (parser.HandleNextDocument(builder)) {
    }
  } catch (const YAML::Exception& error) {
    throw SyntaxError{line_of(error.mark), explain(error.msg), true};
  }
  return builder.root();
}

}  // namespace

YamlPtr parse_yaml(std::string_view bytes, const std::string& path) {
  std::string text = normalise_text(bytes);
  if (!text.ends_with('\n')) text += '\n';
  try {
    return build_tree(text);
  } catch (const SyntaxError& error) {
    const int line = std::clamp(error.line, 1, line_count(text));
    // The parser often notices a slip only on the line after it.
    for (const int suspect : {line, line_before(text, line)}) {
      if (const auto cause = diagnose(line_at(text, suspect)); cause && error.symptom) {
        throw Error(fmt::format("{}:{}: {}", path, suspect, *cause));
      }
    }
    throw Error(fmt::format("{}:{}: {}", path, line, error.cause));
  }
}

}  // namespace ringside::config
