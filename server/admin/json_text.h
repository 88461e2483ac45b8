// Writes JSON from plain values. Strings may hold any bytes; base/escape.h says how they are spelt.
#pragma once

#include <fmt/format.h>

#include <optional>
#include <string>
#include <type_traits>
#include <vector>

#include "base/escape.h"

namespace ringside::admin {

class Json {
 public:
  using Field = std::pair<std::string_view, Json>;

  Json() = default;  // null
  template <typename T>
  Json(const std::optional<T>& value) : Json(value ? Json(*value) : Json()) {}
  template <typename T>
  Json(const std::vector<T>& items) : text_("[") {
    for (const T& item : items) text_ += (text_.size() > 1 ? "," : "") + Json(item).text();
    text_ += ']';
  }
  template <typename T>
  Json(const T& value) {
    if constexpr (std::is_floating_point_v<T>) {
      text_ = fmt::format("{:.7g}", value);
    } else if constexpr (std::is_integral_v<T>) {
      text_ = fmt::format("{}", value);
    } else {
      text_ = json_string(value);
    }
  }

  static Json object(std::initializer_list<Field> fields) {
    std::string text;
    for (const auto& [name, value] : fields)
      text += fmt::format(R"({}"{}":{})", text.empty() ? "" : ",", name, value.text_);
    return verbatim("{" + text + "}");
  }
  static Json verbatim(std::string text) {
    Json json;
    json.text_ = std::move(text);
    return json;
  }

  [[nodiscard]] const std::string& text() const { return text_; }

 private:
  std::string text_ = "null";
};

}  // namespace ringside::admin
