// tests/e2e/twemproxy checks placement against the real nutcracker.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <set>

#include "ring/movement.h"
#include "ring/ring.h"
#include "ring/twemproxy_hashes.h"

namespace ringside {
namespace {

using Hash = Twemproxy::Hash;
using enum Twemproxy::Distribution;

RingSpec twemproxy_spec(Twemproxy settings, const std::vector<double>& weights) {
  RingSpec spec{{}, 64, {}, std::move(settings)};
  for (const double weight : weights) {
    spec.members.push_back(
        {std::string(1, static_cast<char>('a' + spec.members.size())), weight, ""});
  }
  return spec;
}

TEST(TwemproxyHashes, GiveWhatTwemproxyGives) {
  // For "apple", and for a key with high bytes that spans several blocks and leaves a tail of 3.
  const std::tuple<std::string_view, std::uint32_t, std::uint32_t> vectors[] = {
      {"one_at_a_time", 2297466611, 700214155}, {"md5", 3195025439, 4167968846},
      {"crc16", 3662830516, 1926239678},        {"crc32", 10542, 11191},
      {"crc32a", 2838417488, 733429580},        {"fnv1_64", 473199127, 3092708337},
      {"fnv1a_64", 1488911807, 744800621},      {"fnv1_32", 67176023, 886303185},
      {"fnv1a_32", 280767167, 968592205},       {"hsieh", 3738850110, 755967671},
      {"murmur", 4142305122, 3707874352},       {"jenkins", 1442444624, 2494169006},
  };
  for (std::size_t i = 0; i < std::size(Twemproxy::kHashes); ++i) {
    const auto [name, of_apple, of_high_bytes] = vectors[i];
    const auto hash = static_cast<Hash>(i);
    EXPECT_EQ(Twemproxy::kHashes[i], name);
    EXPECT_EQ(twemproxy_hash(hash, "apple"), of_apple) << name;
    EXPECT_EQ(twemproxy_hash(hash, "cl\xc3\xa9:\xff\x80:0123456789:abcdef\xc3\xa9"), of_high_bytes)
        << name;
    EXPECT_EQ(twemproxy_hash(hash, ""), 0U) << name;
  }
}

TEST(TwemproxyPlacement, SharesAreThoseOfTheKeys) {
  for (const auto distribution : {kKetama, kModula}) {
    // crc32 has 15 bits, so ketama gives nearly all keys to one node.
    for (const Hash hash : {Hash::kMurmur, Hash::kCrc32}) {
      const Ring ring(twemproxy_spec({distribution, hash, ""}, {20'000, 10'000, 1, 7'000}));
      std::vector<double> counted(4);
      for (int i = 0; i < 20'000; ++i) counted[ring.owner(0, std::to_string(i))] += 1.0 / 20'000;
      EXPECT_THAT(ring.shares(), testing::Pointwise(testing::DoubleNear(0.02), counted));
    }
  }
}

TEST(TwemproxyPlacement, EveryNodeCanStandInEvenIfKetamaGivesItNoPoint) {
  const Ring ring(twemproxy_spec({}, {100'000, 1}));
  EXPECT_EQ(ring.shares()[1], 0);
  EXPECT_EQ(ring.first_present("key", {true, false}), 1U);
  EXPECT_THAT(ring.owners(0, "key", 2), testing::ElementsAre(0, 1));
}

TEST(TwemproxyPlacement, AbsenceMovesOnlyThatNodesKeysAndToTheirSecondOwners) {
  const Ring ring(twemproxy_spec({kModula, Hash::kMd5, "::"}, {1, 1, 1, 1}));
  const std::vector<bool> absent{false, true, false, false};
  std::set<NodeIndex> stand_ins;
  for (int i = 0; i < 500; ++i) {
    const std::string key = "a:" + std::to_string(i) + ":b";
    const std::vector<NodeIndex> owners = ring.owners(0, key, 2);
    EXPECT_EQ(owners, ring.owners(0, "{x}:" + std::to_string(i) + ":", 2));
    EXPECT_EQ(owners[0], ring.owner(0, key));
    const NodeIndex present = owners[owners[0] == 1 ? 1 : 0];
    EXPECT_EQ(ring.first_present(key, absent), present);
    EXPECT_EQ(ring.owners(0, key, 2, absent)[0], present);
    if (owners[0] == 1) stand_ins.insert(present);
  }
  EXPECT_THAT(stand_ins, testing::ElementsAre(0, 2, 3));
}

TEST(TwemproxyPlacement, PinsComeFirst) {
  RingSpec spec = twemproxy_spec({}, {100'000, 1});
  spec.pins.push_back({std::nullopt, "jobs:", "b"});
  EXPECT_EQ(Ring(spec).owner(0, "jobs:1"), 1U);
  EXPECT_EQ(Ring(spec).owner(0, "other"), 0U);
}

TEST(TwemproxyPlacement, WeightsThatTwemproxyCannotHaveAreRefused) {
  EXPECT_THROW(Ring(twemproxy_spec({}, {1.5})), std::invalid_argument);
  EXPECT_THROW(Ring(twemproxy_spec({}, {3e9, 3e9})), std::invalid_argument);
}

TEST(TwemproxyPlacement, ModulaMovesKeysBetweenNodesThatStay) {
  const Twemproxy modula{kModula, Hash::kMurmur, ""};
  const Ring four(twemproxy_spec(modula, {1, 1, 1, 1}));
  const Ring three(twemproxy_spec(modula, {1, 1, 1}));
  EXPECT_TRUE(reshuffles(four.spec(), three.spec()));
  EXPECT_FALSE(reshuffles(four.spec(), four.spec()));
  double moved = 0;
  for (const Move& move : moves_between(four, three)) moved += move.share;
  EXPECT_NEAR(moved, 0.75, 0.005);
}

}  // namespace
}  // namespace ringside
