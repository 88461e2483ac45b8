#include "config/setting.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <filesystem>
#include <span>

#include "base/text.h"
#include "config/error.h"
#include "config/file.h"
#include "config/text.h"

namespace ringside::config {
namespace {

struct Unit {
  std::string_view name;
  double factor;
};

constexpr Unit kDurationUnits[] = {{"us", 1e3}, {"ms", 1e6},   {"s", 1e9},
                                   {"m", 60e9}, {"min", 60e9}, {"h", 3600e9}};
constexpr Unit kSizeUnits[] = {{"", 1},         {"b", 1},        {"kb", 1e3},     {"mb", 1e6},
                               {"gb", 1e9},     {"tb", 1e12},    {"kib", 0x1p10}, {"mib", 0x1p20},
                               {"gib", 0x1p30}, {"tib", 0x1p40}, {"ki", 0x1p10},  {"mi", 0x1p20},
                               {"gi", 0x1p30},  {"ti", 0x1p40}};
constexpr Unit kNoUnit[] = {{"", 1}};

// A decimal number times its unit. A leading zero is refused, since YAML 1.1 reads 010 as eight.
std::optional<double> quantity(std::string_view text, std::span<const Unit> units) {
  text = trim(text);
  if (text.starts_with('+')) text.remove_prefix(1);
  if (text.size() > 1 && text[0] == '0' && text[1] >= '0' && text[1] <= '9') return std::nullopt;
  double value = 0;
  const char* const end = text.data() + text.size();
  const auto [rest, error] = std::from_chars(text.data(), end, value);
  if (error != std::errc{} || !std::isfinite(value)) return std::nullopt;
  const std::string name = to_lower(trim({rest, end}));
  const auto unit = std::ranges::find(units, std::string_view(name), &Unit::name);
  if (unit == units.end()) return std::nullopt;
  return value * unit->factor;
}

// A slip in the YAML can put a URL or `password:x` where any value was expected.
bool may_hold_secret(std::string_view text) {
  return text.find_first_of(":@=\n") != std::string_view::npos;
}

std::string option_for(std::string_view key) {
  return fmt::format("--{}", key == "nodes" ? "node" : key);
}

}  // namespace

bool Setting::is(std::string_view word) const { return to_lower(value_->text) == word; }

std::string Setting::on_line() const {
  return source_->path.empty() ? "" : fmt::format(" on line {}", line_);
}

void Setting::fail(std::string_view cause) const {
  const std::string where =
      source_->path.empty() ? "" : fmt::format("{}:{}: ", source_->path, line_);
  throw Error(fmt::format("{}{}{}{}", where, name_, name_.empty() ? "" : ": ", cause));
}

void Setting::fail_expecting(std::string_view what) const {
  std::string found = is_empty() ? "no value" : is_map() ? "a mapping" : "a list";
  if (value_->kind == Yaml::Kind::kText) {
    found = may_hold_secret(value_->text) ? "other text" : quote(value_->text);
  }
  fail(fmt::format("found {}; write {}", found, what));
}

void Setting::fail_choice(const std::vector<std::string_view>& words) const {
  const std::string& word = text();
  fail(fmt::format("unknown value{}; {}", may_hold_secret(word) ? "" : " " + quote(word),
                   suggest(word, words)));
}

const std::string& Setting::text() const {
  if (!value_->children.empty()) fail_expecting("one value, in quotes if it holds punctuation");
  if (value_->text.empty())
    fail("the value is empty; write one, in quotes if it holds punctuation");
  return value_->text;
}

bool Setting::boolean() const {
  if (is("true") || is("yes") || is("on")) return true;
  if (is("false") || is("no") || is("off")) return false;
  fail_expecting("true or false");
}

std::uint32_t Setting::integer(std::uint32_t least, std::uint32_t most) const {
  const auto value = quantity(value_->text, kNoUnit);
  if (!value || *value < least || *value > most || *value != std::floor(*value)) {
    fail_expecting(fmt::format("a whole number from {} to {}, in plain digits with no leading zero",
                               least, most));
  }
  return static_cast<std::uint32_t>(*value);
}

double Setting::number(double least, double most) const {
  const auto value = quantity(value_->text, kNoUnit);
  if (!value || *value < least || *value > most) {
    fail_expecting(fmt::format("a number from {} to {}, such as 2 or 0.5", least, most));
  }
  return *value;
}

Duration Setting::duration() const {
  const auto value = quantity(value_->text, kDurationUnits);
  if (!value || *value < 1e6 || *value > 24 * 3600e9) {
    fail_expecting("a duration from 1ms to 24h with its unit, such as 500ms or 2s");
  }
  return Duration(std::llround(*value));
}

std::size_t Setting::size(std::size_t least) const {
  const auto value = quantity(value_->text, kSizeUnits);
  if (!value || *value < static_cast<double>(least) || *value > 0x1p44) {
    fail_expecting(fmt::format("a size from {}B to 16TiB, such as 512KiB or 64MiB", least));
  }
  return static_cast<std::size_t>(std::llround(*value));
}

std::vector<Setting> Setting::items(std::size_t most) const {
  if (is_empty()) return {};
  if (value_->kind != Yaml::Kind::kList) return {*this};
  if (value_->children.size() > most) {
    fail(fmt::format("{} entries are too many; list at most {}", value_->children.size(), most));
  }
  std::vector<Setting> items;
  for (const Yaml::Child& item : value_->children) {
    items.emplace_back(*source_, *item.value, name_, item.line);
  }
  return items;
}

std::size_t Setting::one_of(std::span<const std::string_view> words) const {
  for (std::size_t i = 0; i < words.size(); ++i) {
    if (is(words[i])) return i;
  }
  fail_choice({words.begin(), words.end()});
}

// Symlinks are left as they are, so that a swap of one is seen at the next load.
std::string Setting::resolve(std::string_view path) const {
  if (path.starts_with('/')) return std::string(path);
  const auto joined = std::filesystem::path(source_->path).parent_path() / path;
  std::error_code error;
  const auto absolute = std::filesystem::absolute(joined, error);
  return (error ? joined : absolute).string();
}

std::string Setting::file() const {
  if (text().find("-----") != std::string::npos || text().find('\0') != std::string::npos) {
    fail("this is not a path; put the contents in a file and name it here");
  }
  const std::string path = resolve(text());
  auto& files = source_->files;
  try {
    if (!files.contains(path)) files.emplace(path, read_file(path));
    return files.at(path);
  } catch (const Error& error) {
    fail(fmt::format("cannot read {}: {}", quote(path), error.what()));
  }
}

Section::Section(Setting setting, std::string_view example) : setting_(std::move(setting)) {
  if (setting_.is_map() || setting_.is_empty()) return;
  // The value is not shown: `auth: secret` is an easy mistake.
  const bool list = setting_.value_->kind == Yaml::Kind::kList;
  setting_.fail(fmt::format("found {}; write a mapping, such as {}", list ? "a list" : "plain text",
                            example));
}

std::optional<Setting> Section::operator[](std::string_view key) {
  if (std::ranges::find(known_, key) == known_.end()) known_.push_back(key);
  for (const Yaml::Child& child : setting_.value_->children) {
    if (child.key != key) continue;
    const std::string& parent = setting_.name_;
    std::string name = parent.empty() ? child.key : parent + "." + child.key;
    if (setting_.source_->path.empty()) name = parent.empty() ? option_for(key) : parent;
    return Setting(*setting_.source_, *child.value, std::move(name), child.line);
  }
  return std::nullopt;
}

void Section::refuse_unknown_keys() const {
  const bool holds_secrets =
      std::ranges::count(known_, "password") + std::ranges::count(known_, "token") > 0;
  for (const auto& [key, line, value] : setting_.value_->children) {
    if (std::ranges::find(known_, key) != known_.end()) continue;
    // As in Compose files, top-level `x-` keys are places to define anchors.
    if (setting_.name_.empty() && key.starts_with("x-")) continue;

    const Setting place(*setting_.source_, *value, "", line);
    if (key.find("\xc2\xa0") != std::string::npos) {
      place.fail("a non-breaking space, as pasting from a web page leaves; use plain spaces");
    }
    if (may_hold_secret(key) || key.starts_with("password ") || key.starts_with("token ")) {
      place.fail("this is not `key: value`; put a colon and a space after the key");
    }
    // In {password: a,b} the rest of the password becomes a key with no value.
    if (holds_secrets && place.is_empty()) {
      place.fail("an unknown key with no value; quote any value that holds a comma");
    }
    place.fail(fmt::format("unknown key {}; {}", quote(key), suggest(key, known_)));
  }
}

}  // namespace ringside::config
