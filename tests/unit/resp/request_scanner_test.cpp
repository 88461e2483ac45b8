#include "resp/request_scanner.h"

#include <gtest/gtest.h>

#include "conformance/real_redis.h"
#include "resp/inline_words.h"
#include "resp/writer.h"
#include "world/random.h"

namespace ringside::resp {
namespace {

using namespace std::string_literals;
using Words = std::vector<std::string>;

struct Outcome {
  std::vector<Words> requests;
  std::string error;
  bool operator==(const Outcome&) const = default;
};

std::string encode(const Words& words) {
  return command(std::vector<std::string_view>(words.begin(), words.end()));
}

// Feeds `input` whole, or in pieces that `cuts` chooses. The bytes move between pieces, as they may
// in a buffer that grows.
Outcome scan(std::string_view input, const RequestLimits& limits = {},
             sim::Random* cuts = nullptr) {
  RequestScanner scanner;
  Scanned scanned;
  Outcome outcome;
  std::vector<char> held;
  while (!input.empty()) {
    const std::string_view piece = input.substr(0, cuts ? cuts->between(1, 9) : input.size());
    input.remove_prefix(piece.size());
    held.insert(held.end(), piece.begin(), piece.end());
    std::string_view rest(held.data(), held.size());
    while (!rest.empty()) {
      const auto result = scanner.scan(rest, limits, scanned);
      if (result == RequestScanner::Result::kIncomplete) break;
      if (result == RequestScanner::Result::kError) return {outcome.requests, scanned.error};
      rest.remove_prefix(scanned.size);
      const Request& request = scanned.request;
      if (request.args.empty()) continue;
      EXPECT_EQ(request.bytes, command(request.args));
      outcome.requests.emplace_back(request.args.begin(), request.args.end());
    }
    held = std::vector<char>(rest.begin(), rest.end());
  }
  return outcome;
}

char awkward_byte(sim::Random& random) { return random.pick("\r\n*$-019 \"'\\xa\xff"); }

Words any_request(sim::Random& random) {
  Words words(random.between(1, random.one_in(10) ? 120 : 4));
  for (std::string& word : words) {
    word.resize(random.below(random.one_in(10) ? 130 : 12));
    for (char& byte : word) byte = awkward_byte(random);
  }
  return words;
}

TEST(RequestScannerTest, FindsTheRequestsThatWereSentHoweverTheyAreSplit) {
  for (std::uint64_t seed = 0; seed < 200; ++seed) {
    sim::Random random(seed);
    const Outcome sent{{any_request(random), {"PING", "a b"}, any_request(random)}, ""};
    const std::string input =
        encode(sent.requests[0]) + "\r\n*0\r\nPING 'a b'\r\n*-1\r\n" + encode(sent.requests[2]);
    ASSERT_EQ(scan(input), sent) << "seed " << seed;
    ASSERT_EQ(scan(input, {}, &random), sent) << "seed " << seed;
  }
}

TEST(RequestScannerTest, DamagedInputGivesTheSameResultHoweverItIsSplit) {
  int errors = 0;
  for (std::uint64_t seed = 0; seed < 1000; ++seed) {
    sim::Random random(seed);
    std::string input = encode(any_request(random)) + "GET k\n" + encode(any_request(random));
    for (int i = 0; i < 2; ++i) random.pick(input) = awkward_byte(random);
    const Outcome whole = scan(input);
    ASSERT_EQ(scan(input, {}, &random), whole) << "seed " << seed;
    errors += !whole.error.empty();
  }
  EXPECT_GT(errors, 100);
}

TEST(RequestScannerTest, RefusesMalformedRequestsInRedisWords) {
  const sim::RealRedis redis;
  const std::string long_line(65537, '1');
  for (const std::string& input :
       {"*x\r\n"s, "*\r\n"s, "*01\r\n"s, "*+1\r\n"s, "*2147483648\r\n"s, "*1\r\n+PING\r\n"s,
        "*1\r\n$-1\r\n"s, "*1\r\n$04\r\nPING\r\n"s, "*1\r\n$4 \r\n"s, "*1\r\n$536870913\r\n"s,
        "GET \"k\r\n"s, "GET 'k'x\r\n"s, long_line, "*" + long_line, "*1\r\n$" + long_line}) {
    EXPECT_EQ(error("ERR Protocol error: " + scan(input).error),
              sim::RealRedis::Connection(redis).ask(input))
        << input.substr(0, 20);
  }
}

TEST(RequestScannerTest, RefusesABulkStringThatDoesNotEndWhereItSaid) {
  EXPECT_EQ(scan("*1\r\n$3\r\nPING\r\n").error, "expected CRLF after bulk data");
}

TEST(RequestScannerTest, WaitsForTheLargestRequestsThatRedisTakes) {
  EXPECT_EQ(scan("*2147483647\r\n$1\r\nx\r\n"), Outcome());
  EXPECT_EQ(scan("*1\r\n$536870912\r\n", {.size = SIZE_MAX}), Outcome());
  EXPECT_EQ(scan(std::string(65536, 'x')), Outcome());
}

TEST(RequestScannerTest, RefusesARequestOverTheSizeLimitFromItsHeader) {
  const std::string refusal = "request is larger than limits.request_size";
  const std::string word(60, 'x');
  EXPECT_EQ(scan("*1\r\n$101\r\n", {.size = 100}).error, refusal);
  EXPECT_EQ(scan(encode({word, word}), {.size = 100}).error, refusal);
  EXPECT_EQ(scan(word + " " + word + "\n", {.size = 100}).error, refusal);
  EXPECT_EQ(scan(encode({word}) + encode({word}), {.size = 100}).requests.size(), 2);
}

TEST(RequestScannerTest, ReadsOnlySmallRequestsBeforeLogin) {
  const RequestLimits limits{.logged_in = false};
  EXPECT_EQ(scan("*10\r\n$16384\r\n", limits), Outcome());
  EXPECT_EQ(scan("*11\r\n", limits).error, "unauthenticated multibulk length");
  EXPECT_EQ(scan("*1\r\n$16385\r\n", limits).error, "unauthenticated bulk length");
}

TEST(InlineWordsTest, FollowQuotesAndEscapes) {
  EXPECT_EQ(inline_words(" \t\r"), Words());
  EXPECT_EQ(inline_words("  SET\tk  v\r"), (Words{"SET", "k", "v"}));
  EXPECT_EQ(inline_words(R"("a b" '' pre"fix")"), (Words{"a b", "", "prefix"}));
  EXPECT_EQ(inline_words(R"("\x41\x00\n\t\"\\\q\xg1")"), Words{"A\0\n\t\"\\qxg1"s});
  EXPECT_EQ(inline_words(R"('\n\'"' \n)"), (Words{R"(\n'")", R"(\n)"}));
  for (const char* line : {R"("open)", R"('open\')", R"("ends\)", R"("a"b)", R"('a''b')"}) {
    EXPECT_EQ(inline_words(line), std::nullopt) << line;
  }
}

TEST(InlineWordsTest, AreThoseThatRedisFindsInAnyLine) {
  const sim::RealRedis redis;
  sim::Random random(1);
  const std::string_view alphabet = "  \t\v\r\"\"''\\\\x4an";
  for (int round = 0; round < 1000; ++round) {
    std::string line = "first ";
    for (auto left = random.below(9); left > 0; --left) line += random.pick(alphabet);
    sim::RealRedis::Connection connection(redis);
    connection.ask("DEL words\r\n");
    std::string reply = connection.ask("RPUSH words " + line + "\r\n");
    if (reply.starts_with(':')) reply = connection.ask("LRANGE words 0 -1\r\n");
    const std::optional<Words> words = inline_words(line);
    ASSERT_EQ(words ? encode(*words) : error("ERR Protocol error: unbalanced quotes in request"),
              reply)
        << testing::PrintToString(line);
  }
}

}  // namespace
}  // namespace ringside::resp
