#include "resp/value.h"

#include "base/text.h"
#include "resp/reply_framer.h"

namespace ringside::resp {

bool Value::is_aggregate() const {
  return (type() == '*' || type() == '%' || type() == '~' || type() == '>') && !is_null();
}

std::string_view Value::text() const {
  if (bytes_.empty() || is_null() || is_aggregate()) return {};
  const std::string_view line = bytes_.substr(0, bytes_.size() - 2);
  if (type() != '$' && type() != '!' && type() != '=') return line.substr(1);
  const std::string_view content = line.substr(line.find('\n') + 1);
  constexpr std::size_t kFormat = 4;  // "txt:"
  return type() == '=' && content.size() >= kFormat ? content.substr(kFormat) : content;
}

std::int64_t Value::integer() const { return parse_integer(text()).value_or(0); }

std::string_view Value::body() const {
  return is_aggregate() ? bytes_.substr(bytes_.find('\n') + 1) : std::string_view();
}

Value Value::take(std::string_view& bytes) {
  ReplyFramer framer;
  if (framer.frame(bytes) != ReplyFramer::Result::kReply) {
    bytes = {};
    return {};
  }
  const Value value(bytes.substr(0, framer.size()));
  bytes.remove_prefix(framer.size());
  return value;
}

std::vector<Value> Value::elements() const {
  std::vector<Value> elements;
  for (std::string_view rest = body(); !rest.empty();) elements.push_back(take(rest));
  return elements;
}

Value Value::operator[](std::size_t index) const {
  std::string_view rest = body();
  for (; index > 0 && !rest.empty(); --index) take(rest);
  return take(rest);
}

Value Value::field(std::string_view name) const {
  for (std::string_view rest = body(); !rest.empty();) {
    const Value key = take(rest);
    const Value value = take(rest);
    if (key.text() == name) return value;
  }
  return {};
}

std::string_view info_field(std::string_view info, std::string_view name) {
  const std::size_t found = info.find(std::string("\n").append(name).append(":"));
  if (found == std::string_view::npos) return {};
  const std::string_view rest = info.substr(found + name.size() + 2);
  return rest.substr(0, rest.find('\r'));
}

}  // namespace ringside::resp
