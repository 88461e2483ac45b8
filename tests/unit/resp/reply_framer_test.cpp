#include "resp/reply_framer.h"

#include <gtest/gtest.h>

#include "resp/writer.h"
#include "world/random.h"

namespace ringside::resp {
namespace {

using Result = ReplyFramer::Result;

struct Reply {
  std::string bytes;
  std::uint32_t strings = 0;
  std::uint32_t nulls = 0;
};

void add_any_value(sim::Random& random, int depth, Reply& reply) {
  const char* const lines[] = {
      "+OK", "+", "-ERR no", ":-7", ",1.5", "#t", "(123456789012345678901"};
  const char* const nulls[] = {"_", "$-1", "*-1"};
  const char* const contents[] = {"", "txt:plain", "\r\n", "*2\r\n$9\r\n"};
  const std::string_view string_types = "$=!";
  const std::string_view aggregate_types = "*~>%|";
  const std::uint64_t kind = random.below(depth == 0 ? 3 : 6);
  if (kind == 0) {
    reply.bytes.append(random.pick(lines)).append("\r\n");
  } else if (kind == 1) {
    reply.bytes.append(random.pick(nulls)).append("\r\n");
    ++reply.nulls;
  } else if (kind == 2) {
    reply.bytes += random.pick(string_types);
    reply.bytes += bulk(random.pick(contents)).substr(1);
    ++reply.strings;
  } else {
    const char type = random.pick(aggregate_types);
    const auto count = static_cast<std::int64_t>(random.below(4));
    put_header(reply.bytes, type, count);
    const std::int64_t values = type == '%' ? count * 2 : type == '|' ? count * 2 + 1 : count;
    for (std::int64_t i = 0; i < values; ++i) add_any_value(random, depth - 1, reply);
  }
}

TEST(ReplyFramerTest, FindsTheEndOfAnyReplyHoweverItIsSplit) {
  ReplyFramer framer;
  for (std::uint64_t seed = 0; seed < 1000; ++seed) {
    SCOPED_TRACE(seed);
    sim::Random random(seed);
    Reply reply;
    add_any_value(random, 3, reply);
    const std::string input = reply.bytes + "$4\r\nnext\r\n";
    const std::uint64_t longest_piece = std::uint64_t{1} << random.below(10);
    std::size_t size = 0;
    do {
      size = std::min(input.size(), size + random.between(1, longest_piece));
      const std::vector<char> moved(input.data(), input.data() + size);
      ASSERT_EQ(framer.frame({moved.data(), size}),
                size < reply.bytes.size() ? Result::kIncomplete : Result::kReply);
    } while (size < reply.bytes.size());
    ASSERT_EQ(framer.size(), reply.bytes.size());
    ASSERT_EQ(framer.strings(), reply.strings);
    ASSERT_EQ(framer.nulls(), reply.nulls);
  }
}

TEST(ReplyFramerTest, NestingCostsNoStack) {
  std::string reply;
  for (int depth = 0; depth < 1'000'000; ++depth) reply += "*1\r\n";
  reply += ":1\r\n";
  ReplyFramer framer;
  EXPECT_EQ(framer.frame(reply), Result::kReply);
  EXPECT_EQ(framer.size(), reply.size());
}

TEST(ReplyFramerTest, RefusesWhatIsNotAReply) {
  for (const char* input :
       {"HTTP/1.1 400\r\n", "+OK\n", "$\r\n", "$x\r\n", "$-2\r\n", "~-1\r\n", "$-01\r\n", "*1\n\r",
        "*2\r\n:1\r\n?\r\n", "$99999999999999999999999"}) {
    EXPECT_EQ(ReplyFramer().frame(input), Result::kError) << input;
  }
}

}  // namespace
}  // namespace ringside::resp
