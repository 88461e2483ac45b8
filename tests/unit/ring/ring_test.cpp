#include "ring/ring.h"

#include <gtest/gtest.h>
#include <rapidcheck.h>
#include <xxhash.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>
#include <set>

#include "ring/movement.h"

namespace ringside {
namespace {

RingSpec spec_of(std::vector<Member> members, std::uint32_t vnodes = 4096,
                 std::vector<Pin> pins = {}) {
  std::ranges::sort(members, {}, &Member::name);
  return {std::move(members), vnodes, std::move(pins)};
}

RingSpec numbered(int count, std::uint32_t vnodes = 4096) {
  std::vector<Member> members;
  for (int i = 1; i <= count; ++i) members.push_back({"cache-" + std::to_string(i), 1, ""});
  return spec_of(members, vnodes);
}

std::string key(int i) { return "key:" + std::to_string(i); }

const std::string& owner_name(const Ring& ring, std::string_view key, std::uint32_t db = 0) {
  return ring.spec().members[ring.owner(db, key)].name;
}

double fullest_over_mean(int nodes) {
  return std::ranges::max(Ring(numbered(nodes)).shares()) * nodes;
}

// The format as docs/placement.md words it, with no index.
class PlainRing {
 public:
  explicit PlainRing(const RingSpec& spec) {
    for (NodeIndex node = 0; node < spec.members.size(); ++node) {
      const Member& member = spec.members[node];
      for (int i = 0; i < std::max(1.0, std::floor(spec.vnodes * member.weight + 0.5)); ++i) {
        const std::string label = member.name + "#" + std::to_string(i);
        points.emplace_back(XXH3_64bits(label.data(), label.size()), node);
      }
    }
    std::sort(points.begin(), points.end());
  }

  [[nodiscard]] NodeIndex owner_at(std::uint64_t position) const {
    const auto at =
        std::lower_bound(points.begin(), points.end(), std::pair{position, NodeIndex{0}});
    return (at == points.end() ? points.front() : *at).second;
  }

  std::vector<std::pair<std::uint64_t, NodeIndex>> points;
};

int disagreements(const RingSpec& spec, std::uint64_t seed) {
  const Ring ring(spec);
  const PlainRing plain(spec);
  std::mt19937_64 random(seed);
  int count = 0;
  const auto compare = [&](std::uint64_t at) { count += ring.owner_at(at) != plain.owner_at(at); };
  compare(0);
  compare(UINT64_MAX);
  for (const auto& [point, node] : plain.points) {
    for (const std::uint64_t at : {point - 1, point, point + 1, random()}) compare(at);
  }
  return count;
}

TEST(HashTag, IsTheFirstBracedPartUnlessThatIsEmpty) {
  EXPECT_EQ(hash_tag("a{b}c{d}"), "b");
  EXPECT_EQ(hash_tag("}{b}"), "b");
  EXPECT_EQ(hash_tag("{{b}}"), "{b");
  for (const char* whole : {"", "plain", "a{}{b}", "a{b", "a}b{"})
    EXPECT_EQ(hash_tag(whole), whole);
}

// If this fails, the storage format has changed and every cached key would be stranded.
TEST(Ring, PlacementFormatIsUnchanged) {
  const Ring ring(spec_of({{"red", 1, ""}, {"green", 2, ""}, {"blue", 0.5, ""}}));
  std::string initials;
  for (int i = 0; i < 40; ++i) initials += owner_name(ring, key(i))[0];
  EXPECT_EQ(initials, "grggrrgbrrrgrbggggrrggrrggggggrrrrrbgrrg");
  EXPECT_EQ(ring.points().size(), 14336u);
  EXPECT_EQ(ring.points().front(), 0x206f08fb8d280u);
  EXPECT_EQ(key_position("cart:{ada}:items"), 0x691d4463952c802fu);
}

TEST(Ring, PointCountRoundsHalvesUpAndIsNeverZero) {
  EXPECT_EQ(point_count(5, 0.5), 3u);
  EXPECT_EQ(point_count(10, 0.24), 2u);
  EXPECT_EQ(point_count(10, 0.001), 1u);
}

// This many points make crowded buckets, which the small random rings below seldom have.
TEST(Ring, BucketIndexAgreesWithSortedSearch) { EXPECT_EQ(disagreements(numbered(10), 1), 0); }

TEST(Ring, BucketIndexAgreesWithSortedSearchOnAnyRing) {
  EXPECT_TRUE(rc::check([](std::uint64_t seed) {
    RingSpec spec = numbered(*rc::gen::inRange(1, 12), *rc::gen::inRange(1, 80));
    for (Member& member : spec.members) {
      member.weight = *rc::gen::inRange(1, 40) / 10.0;
      member.name += "/" + std::to_string(seed);
    }
    RC_ASSERT(disagreements(spec_of(spec.members, spec.vnodes), seed) == 0);
  }));
}

TEST(Ring, FullestNodeIsWithinFivePercentOfTheMeanAtTenNodes) {
  EXPECT_LE(fullest_over_mean(10), 1.05);
}

TEST(Ring, FullestNodeIsWithinSevenPercentOfTheMeanAtAHundredNodes) {
  EXPECT_LE(fullest_over_mean(100), 1.07);
}

TEST(Ring, SharesFollowWeightsAndMatchWhereKeysLand) {
  const Ring ring(spec_of({{"a", 1, ""}, {"b", 3, ""}}));
  int on_b = 0;
  for (int i = 0; i < 100'000; ++i) on_b += owner_name(ring, key(i)) == "b";
  EXPECT_NEAR(ring.shares()[0] + ring.shares()[1], 1, 1e-9);
  EXPECT_NEAR(ring.shares()[1], 0.75, 0.015);
  EXPECT_NEAR(ring.shares()[1], on_b / 100'000.0, 0.005);
}

TEST(Ring, OnePointOwnsEverything) {
  const Ring ring(numbered(1, 1));
  EXPECT_EQ(ring.shares(), std::vector{1.0});
  EXPECT_EQ(ring.owners(0, "k", 3), std::vector<NodeIndex>{0});
}

TEST(Ring, AddingANodeMovesItsFairShareAndOnlyToIt) {
  constexpr int kKeys = 200'000;
  for (const int nodes : {1, 3, 10, 100}) {
    const Ring before(numbered(nodes));
    const Ring after(numbered(nodes + 1));
    const std::string added = "cache-" + std::to_string(nodes + 1);
    int moved = 0;
    for (int i = 0; i < kKeys; ++i) {
      const std::string& owner = owner_name(after, key(i));
      if (owner == owner_name(before, key(i))) continue;
      ASSERT_EQ(owner, added);
      ++moved;
    }
    double measured = 0;
    for (const Move& move : moves_between(before, after)) {
      EXPECT_EQ(after.spec().members[move.to].name, added);
      measured += move.share;
    }
    const double fair = 1.0 / (nodes + 1);
    EXPECT_NEAR(moved / double{kKeys}, fair, fair / 10) << nodes;
    EXPECT_NEAR(measured, fair, fair / 10) << nodes;
  }
}

TEST(Ring, DbPinWinsThenTheLongestPrefix) {
  const Ring ring(spec_of({{"a", 1, ""}, {"b", 1, ""}, {"c", 1, ""}}, 64,
                          {{{}, "q:", "a"}, {{}, "q:mail:", "b"}, {7, "", "c"}}));
  EXPECT_EQ(owner_name(ring, "q:{x}"), "a");
  EXPECT_EQ(owner_name(ring, "q:mail:{x}"), "b");
  EXPECT_EQ(owner_name(ring, "q:mail:{x}", 7), "c");
  EXPECT_EQ(ring.owners(0, "q:1", 3), std::vector<NodeIndex>{0});
  EXPECT_EQ(ring.db_pin(7), 2u);
  EXPECT_EQ(ring.db_pin(0), std::nullopt);
  EXPECT_EQ(ring.pin(0, "{q:}"), std::nullopt);
  for (int i = 0; i < 100; ++i)
    EXPECT_EQ(ring.owner(0, key(i)), ring.owner_at(key_position(key(i))));
}

TEST(Ring, CopiesAreOnDistinctNodesAndFillZonesFirst) {
  EXPECT_TRUE(rc::check([](const std::string& any_key) {
    RingSpec spec = numbered(*rc::gen::inRange(1, 9), 16);
    std::set<std::string> zones;
    for (Member& member : spec.members)
      zones.insert(member.zone = std::string(*rc::gen::inRange(0, 4), 'z'));
    const Ring ring(spec);
    const std::size_t copies = *rc::gen::inRange(1, 10);
    const auto owners = ring.owners(0, any_key, copies);
    RC_ASSERT(owners.front() == ring.owner(0, any_key));
    RC_ASSERT(owners.size() == std::min(copies, spec.members.size()));
    RC_ASSERT(std::set(owners.begin(), owners.end()).size() == owners.size());
    std::set<std::string> used;
    for (std::size_t i = 0; i < std::min(owners.size(), zones.size()); ++i) {
      RC_ASSERT(used.insert(spec.members[owners[i]].zone).second);
    }
  }));
}

TEST(Ring, SecondCopyIsWhereTheKeyGoesWithoutItsOwner) {
  const Ring ring(numbered(4, 32));
  for (int i = 0; i < 200; ++i) {
    const auto owners = ring.owners(0, key(i), 2);
    RingSpec rest = ring.spec();
    rest.members.erase(rest.members.begin() + owners[0]);
    EXPECT_EQ(owner_name(Ring(rest), key(i)), ring.spec().members[owners[1]].name);
  }
}

TEST(Ring, InvalidSpecIsRefused) {
  EXPECT_THROW(Ring(RingSpec{}), std::invalid_argument);
  EXPECT_THROW(Ring(RingSpec{{{"b", 1, ""}, {"a", 1, ""}}, 1, {}}), std::invalid_argument);
  EXPECT_THROW(Ring(spec_of({{"a", 1, ""}}, 1, {{{}, "p", "b"}})), std::invalid_argument);
}

TEST(Movement, RemovingANodeMovesExactlyItsShare) {
  const Ring before(numbered(5));
  double moved = 0;
  for (const Move& move : moves_between(before, Ring(numbered(4)))) {
    EXPECT_EQ(move.from, 4u);
    moved += move.share;
  }
  EXPECT_NEAR(moved, before.shares()[4], 1e-9);
  EXPECT_TRUE(moves_between(before, before).empty());
}

TEST(Movement, ModuloMovesNearlyEverythingUnlessANodeIsReplaced) {
  EXPECT_DOUBLE_EQ(moved_by_modulo(numbered(9), numbered(10)), 0.9);
  RingSpec replaced = numbered(4);
  replaced.members[0].name = "other";
  EXPECT_DOUBLE_EQ(moved_by_modulo(numbered(4), spec_of(replaced.members)), 0.25);
}

TEST(RingOwners, AbsentMembersArePassedOverAsIfTheyHadLeft) {
  const Ring ring(
      spec_of({{"a", 1, "east"}, {"b", 1, "east"}, {"c", 1, "west"}, {"d", 1, "west"}}, 64));
  const Ring without(spec_of({{"a", 1, "east"}, {"b", 1, "east"}, {"c", 1, "west"}}, 64));
  for (int i = 0; i < 200; ++i) {
    const std::vector<NodeIndex> owners = ring.owners(0, key(i), 2, {false, false, false, true});
    EXPECT_EQ(owners, without.owners(0, key(i), 2));
    EXPECT_EQ(std::ranges::count(owners, 2), 1) << "the last node of its zone";
  }
}

TEST(RingOwners, CopiesShareAZoneOnceTheOtherIsAbsent) {
  const Ring ring(spec_of({{"a", 1, "east"}, {"b", 1, "east"}, {"c", 1, "west"}}, 64));
  for (int i = 0; i < 200; ++i) {
    std::vector<NodeIndex> owners = ring.owners(0, key(i), 3, {false, false, true});
    std::ranges::sort(owners);
    EXPECT_EQ(owners, (std::vector<NodeIndex>{0, 1}));
  }
}

TEST(RingOwners, APinnedKeyStaysWithItsAbsentNode) {
  const Ring ring(spec_of({{"a", 1, ""}, {"b", 1, ""}}, 64, {{{}, "jobs:", "b"}}));
  EXPECT_EQ(ring.owners(0, "jobs:1", 2, {false, true}), std::vector<NodeIndex>{1});
}

TEST(Ring, AskingForManyOwnersAtOnceGivesTheSameOnes) {
  std::vector<std::string> names;
  std::vector<std::uint32_t> picked;
  for (int i = 0; i < 100; ++i) names.push_back(i % 3 == 0 ? "{" + key(i % 7) + "}x" : key(i));
  for (std::uint32_t i = 1; i < names.size(); i += 2) picked.push_back(i);
  const std::vector<std::string_view> words(names.begin(), names.end());
  RingSpec pinned = numbered(5);
  Pin& pin = pinned.pins.emplace_back();
  pin.prefix = "key:1";
  pin.node = "cache-2";

  for (const RingSpec& spec : {numbered(5), pinned}) {
    const Ring ring(spec);
    std::vector<NodeIndex> owners;
    ring.owner_of_each(0, words, picked, owners);
    ASSERT_EQ(owners.size(), picked.size());
    for (std::size_t i = 0; i < picked.size(); ++i)
      EXPECT_EQ(owners[i], ring.owner(0, words[picked[i]]));
  }
}

}  // namespace
}  // namespace ringside
