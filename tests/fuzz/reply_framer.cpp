// A node's bytes give the same replies however they are split, and any reply can be read as any
// type. An aggregate's elements are its body, with nothing left over.
#include "resp/reply_framer.h"

#include <array>
#include <string>

#include "fuzz/fuzz.h"
#include "resp/value.h"

namespace ringside::fuzz {
namespace {

struct Framing {
  std::vector<std::array<std::size_t, 3>> replies;  // size, strings and nulls
  bool error = false;

  bool operator==(const Framing&) const = default;
};

Framing frame_in_pieces(std::string_view input, std::size_t piece) {
  using Result = resp::ReplyFramer::Result;
  Framing framing;
  resp::ReplyFramer framer;
  for (std::size_t arrived = 0, taken = 0; arrived < input.size() && !framing.error;) {
    arrived = std::min(arrived + piece, input.size());
    const Exact buffer(input.substr(taken, arrived - taken));
    for (std::string_view rest = buffer.view(); !rest.empty(); rest.remove_prefix(framer.size())) {
      const Result result = framer.frame(rest);
      framing.error = result == Result::kError;
      if (result != Result::kReply) break;
      REQUIRE(framer.size() >= 3 && framer.size() <= rest.size());
      framing.replies.push_back({framer.size(), framer.strings(), framer.nulls()});
      taken += framer.size();
    }
  }
  return framing;
}

void read_every_way(resp::Value value, int depth) {
  REQUIRE(value.text().size() < value.bytes().size());
  REQUIRE(value.integer() == 0 || value.text() == std::to_string(value.integer()));
  REQUIRE(value.field("id").bytes().size() < value.bytes().size());
  REQUIRE(resp::info_field(value.text(), "role").size() <= value.text().size());
  const std::vector<resp::Value> elements = value.elements();
  REQUIRE(value[elements.size()].bytes().empty());
  std::string joined;
  for (const resp::Value element : elements) {
    joined += element.bytes();
    if (depth < 4) read_every_way(element, depth + 1);
  }
  REQUIRE(joined == value.body());
  if (!value.is_aggregate()) return;
  const std::size_t count = std::strtoull(value.bytes().data() + 1, nullptr, 10);
  REQUIRE(elements.size() == (value.bytes()[0] == '%' ? 2 * count : count));
}

}  // namespace

void check(std::string_view input) {
  const Framing whole = frame_in_pieces(input, input.size());
  REQUIRE(whole == frame_in_pieces(input, piece_size(input)));
  for (const auto& [size, strings, nulls] : whole.replies) {
    const Exact reply(input.substr(0, size));
    input.remove_prefix(size);
    read_every_way(resp::Value(reply.view()), 0);
  }
}

}  // namespace ringside::fuzz
