// A client's command: its bytes as a RESP array, and its arguments as views into those bytes.
#pragma once

#include <span>
#include <string_view>
#include <vector>

namespace ringside::resp {

using Args = std::span<const std::string_view>;

struct Request {
  std::string_view bytes;
  Args args;
};

// A request that outlives the buffer that it came in.
class OwnedRequest {
 public:
  OwnedRequest() = default;
  explicit OwnedRequest(const Request& request)
      : bytes_(request.bytes.begin(), request.bytes.end()) {
    args_.reserve(request.args.size());
    for (const std::string_view arg : request.args) {
      args_.emplace_back(bytes_.data() + (arg.data() - request.bytes.data()), arg.size());
    }
  }
  OwnedRequest(OwnedRequest&&) = default;
  OwnedRequest& operator=(OwnedRequest&&) = default;

  [[nodiscard]] Request view() const { return {{bytes_.data(), bytes_.size()}, args_}; }

 private:
  std::vector<char> bytes_;
  std::vector<std::string_view> args_;
};

}  // namespace ringside::resp
