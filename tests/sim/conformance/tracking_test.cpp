// The model tells a tracking client of changes when a real Redis does.
#include <gtest/gtest.h>

#include "conformance/dialogue.h"

namespace ringside::sim {
namespace {

TEST(Tracking, AClientHearsOnceOfAChangeToAKeyThatItReadInAnyDatabase) {
  expect_same_replies(resp::Protocol::kResp3, R"(
    a: CLIENT TRACKING ON
    a: PTTL k
    b: SET unread v
    b: DEL k | gives :0
    a: PING | gives +PONG
    b: SELECT 1
    b: SET k v
    a: | gives ">2\r\n$10\r\ninvalidate\r\n*1\r\n$1\r\nk"
    b: SET k again
    a: PING | gives +PONG)");
}

TEST(Tracking, AClientHearsOfItsOwnWriteAfterTheReplyAndOfEveryFlush) {
  expect_same_replies(resp::Protocol::kResp3, R"(
    a: CLIENT TRACKING ON
    a: GET k
    a: SET k v | gives +OK
    a: | gives >2
    a: GET k
    b: FLUSHDB
    a: | gives ">2\r\n$10\r\ninvalidate\r\n_"
    b: SET k v
    a: PING | gives +PONG)");
}

}  // namespace
}  // namespace ringside::sim
