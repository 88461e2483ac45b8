#include "commands/blocking_form.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>

#include "base/text.h"
#include "commands/keys.h"
#include "resp/writer.h"

namespace ringside::commands {

using std::chrono::milliseconds;

bool may_block(const Command& command, resp::Args args) {
  return command.keys.layout != Keys::Layout::kStreams || stream_options(args).block != 0;
}

BlockingForm::BlockingForm(const Command& command, resp::Args args)
    : name_(command.name),
      args_(args.begin(), args.end()),
      timeout_at_(args.size() - 1),
      key_count_(std::to_string(args.size() - 2)) {
  if (reads_streams()) timeout_at_ = stream_options(args).block + 1;
  if (name_.ends_with("mpop")) timeout_at_ = 1;
  if (name_ == "blpop") end_ = "left";
  if (name_ == "brpop") end_ = "right";
  if (name_.starts_with("bzpop")) end_ = name_.substr(name_.size() - 3);
}

std::optional<Duration> BlockingForm::timeout() const {
  const std::string& text = args_[timeout_at_];
  long double millis = -1;
  if (reads_streams()) {
    millis = static_cast<long double>(parse_integer(text).value_or(-1));
  } else if (!text.empty() && text[0] > ' ') {
    char* end = nullptr;
    const long double seconds = std::strtold(text.c_str(), &end);
    if (end == text.data() + text.size()) millis = seconds * 1000;
  }
  constexpr long double kLargestForRedis = 9e18L;
  constexpr long double kTenYears = 3.2e11L;
  if (!(millis > -1 && millis < kLargestForRedis)) return std::nullopt;
  return milliseconds(static_cast<std::int64_t>(std::ceil(std::min(millis, kTenYears))));
}

std::string BlockingForm::waiting_for(Duration time) const {
  const std::int64_t millis = std::chrono::ceil<milliseconds>(time).count();
  // Redis 7.0 rounds down, so 0.001 would mean for ever; the extra digit prevents that.
  const std::string text = reads_streams() || millis == 0
                               ? std::to_string(millis)
                               : fmt::format("{}.{:03}1", millis / 1000, millis % 1000);
  std::vector<std::string_view> args(args_.begin(), args_.end());
  args[timeout_at_] = text;
  return resp::command(args);
}

std::vector<std::string_view> BlockingForm::instant() const {
  std::vector<std::string_view> args(args_.begin(), args_.end());
  if (reads_streams()) {
    while (const std::uint32_t block = stream_options(args).block) {
      args.erase(args.begin() + block, args.begin() + block + 2);
    }
  } else if (pops_one()) {
    args[0] = name_.starts_with("bz") ? "zmpop" : "lmpop";
    args.back() = end_;
    args.insert(args.begin() + 1, key_count_);
  } else {
    args[0] = name_.substr(1);
    args.erase(args.begin() + static_cast<std::ptrdiff_t>(timeout_at_));
  }
  return args;
}

std::string BlockingForm::reshape(resp::Value reply) const {
  if (!pops_one() || !reply.is_aggregate()) return reply.copy();
  const resp::Value element = reply[1][0];
  if (element.is_aggregate()) return resp::array(3).append(reply[0].bytes()).append(element.body());
  return resp::array(2).append(reply[0].bytes()).append(element.bytes());
}

std::string BlockingForm::undo(resp::Value reply) const {
  if (reads_streams() || !reply.is_aggregate()) return {};
  const bool sorted = name_.starts_with("bz");
  std::vector<std::string_view> args{"ZADD", reply[0].text(), "NX"};
  if (!sorted) {
    const auto keys = static_cast<std::size_t>(parse_integer(args_[2]).value_or(0));
    const std::string_view end = pops_one() ? end_ : args_[std::min(keys + 3, args_.size() - 1)];
    args = {is_word(end, "left") ? "LPUSH" : "RPUSH", reply[0].text()};
  }
  if (pops_one()) {
    if (sorted) args.push_back(reply[2].text());
    args.push_back(reply[1].text());
    return resp::command(args);
  }
  std::vector<resp::Value> elements = reply[1].elements();
  std::ranges::reverse(elements);
  for (const resp::Value element : elements) {
    if (sorted) args.push_back(element[1].text());
    args.push_back(sorted ? element[0].text() : element.text());
  }
  return resp::command(args);
}

}  // namespace ringside::commands
