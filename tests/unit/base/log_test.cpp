#include "base/log.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <thread>

#include "base/escape.h"
#include "base/log_quota.h"

namespace ringside {
namespace {

using namespace std::chrono_literals;
using namespace std::string_literals;
using testing::EndsWith;
using testing::HasSubstr;
using testing::MatchesRegex;

template <typename Body>
std::string logged(log::Level level, log::Format format, Body body) {
  log::configure(level, format);
  testing::internal::CaptureStderr();
  body();
  log::configure(log::Level::kInfo, log::Format::kText);
  return testing::internal::GetCapturedStderr();
}

TEST(Escape, ValidUtf8PassesThrough) {
  EXPECT_EQ(escape_line("né 日本 😀 \"x\""), "né 日本 😀 \"x\"");
  EXPECT_EQ(json_string("né 😀"), "\"né 😀\"");
}

TEST(Escape, ControlCharactersAreSpeltOut) {
  EXPECT_EQ(escape_line("a\r\n\x1b[0m\0\xc2\x9b"s), R"(a\r\n\x1b[0m\x00\u009b)");
  EXPECT_EQ(json_string("\"\\\n\x01"), R"("\"\\\n\u0001")");
}

TEST(Escape, OverlongSurrogateAndCutSequencesAreNotUtf8) {
  EXPECT_EQ(escape_line("\xc0\xaf"), R"(\xc0\xaf)");
  EXPECT_EQ(escape_line("\xed\xa0\x80"), R"(\xed\xa0\x80)");
  EXPECT_EQ(escape_line("\xf4\x90\x80\x80"), R"(\xf4\x90\x80\x80)");
  EXPECT_EQ(json_string("\xe6\x97"), R"("\\xe6\\x97")");
}

TEST(LogQuota, AdmitsABurstThenOneEachInterval) {
  log::Quota quota;
  const TimePoint start(1h);
  int admitted = 0;
  for (int i = 0; i < 500; ++i) admitted += quota.admit(start);
  EXPECT_EQ(admitted, 200);
  EXPECT_EQ(quota.take_suppressed(), 300u);
  EXPECT_EQ(quota.take_suppressed(), 0u);
  EXPECT_TRUE(quota.admit(start + 1s));
  EXPECT_FALSE(quota.admit(start + 1s));
}

TEST(Log, TextMessageIsOneLine) {
  EXPECT_THAT(logged(log::Level::kInfo, log::Format::kText, [] { log::warn("saw {}", "a\nb"); }),
              MatchesRegex("[-0-9]+T[:.0-9]+Z warn  saw a\\\\nb\n"));
}

TEST(Log, JsonMessageIsEscaped) {
  EXPECT_THAT(logged(log::Level::kInfo, log::Format::kJson, [] { log::error("saw {}", "\"\xff"); }),
              EndsWith(R"(Z","level":"error","message":"saw \"\\xff"})"
                       "\n"));
}

TEST(Log, MessagesBelowTheLevelAreDropped) {
  EXPECT_EQ(logged(log::Level::kWarn, log::Format::kText, [] { log::info("quiet"); }), "");
  EXPECT_EQ(logged(log::Level::kOff, log::Format::kText, [] { log::error("quiet"); }), "");
}

TEST(Log, FloodFromManyThreadsIsCutShortCountedAndHidesNothingElse) {
  const std::string text = logged(log::Level::kInfo, log::Format::kText, [] {
    {
      std::vector<std::jthread> threads;
      for (int t = 0; t < 4; ++t) {
        threads.emplace_back([] {
          for (int i = 0; i < 1000; ++i) log::info("flood {}", i);
        });
      }
    }
    log::info("something else");
    log::flush();
  });
  EXPECT_LT(std::ranges::count(text, '\n'), 250);
  EXPECT_THAT(text, HasSubstr("something else\n"));
  EXPECT_THAT(text, HasSubstr(" like this suppressed)\n"));
}

}  // namespace
}  // namespace ringside
