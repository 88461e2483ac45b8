// One YAML document as a plain tree, stricter than yaml-cpp's own: keys are distinct, merge keys
// are applied, and aliases form no cycle and expand to a bounded size.
#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

namespace ringside::config {

struct Yaml;
using YamlPtr = std::shared_ptr<const Yaml>;

struct Yaml {
  enum class Kind { kEmpty, kText, kList, kMap };

  // The line is the key's or the item's own, which differs from the value's behind an alias.
  struct Child {
    std::string key;  // empty in a list
    int line = 0;
    YamlPtr value;
  };

  Kind kind = Kind::kEmpty;
  std::string text;
  std::vector<Child> children;
};

// Throws Error, naming `path` and the line.
YamlPtr parse_yaml(std::string_view bytes, const std::string& path);

}  // namespace ringside::config
