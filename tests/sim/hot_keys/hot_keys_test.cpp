// Clients of several proxies read one key all the time, from the local cache or from spread copies,
// while it is written now and then. What each proxy's clients saw is judged apart.
#include <gtest/gtest.h>

#include <algorithm>

#include "base/log.h"
#include "client.h"
#include "fleet/operator.h"
#include "fleet/settling.h"
#include "resp/value.h"
#include "world/seeds.h"

namespace ringside::sim {
namespace {

using namespace std::chrono_literals;
using Write = History::Write;

constexpr std::uint64_t kUsualHotSeeds = 50;

constexpr Duration kPromisedLag = 50ms;
constexpr Duration kAnyLag = 1h;
constexpr Duration kStoryTime = 500ms;

enum class Relief { kCache, kSpread };

config::Config file_for(Random& random, Relief relief) {
  const bool copied = relief == Relief::kCache && random.one_in(3);
  config::Config file = copied ? first_file_with_copies(random) : first_file(random);
  file.hot_keys.cache = relief == Relief::kCache;
  file.hot_keys.spread = relief == Relief::kSpread ? 2 : 0;
  if (random.one_in(3)) file.hot_keys.ttl = 100ms;
  return file;
}

class Story {
 public:
  // A read may pass by a write through another proxy for `lag`.
  Story(std::uint64_t seed, Relief relief, Duration lag)
      : world_(seed),
        file_(file_for(world_.random, relief)),
        site_(world_, file_),
        operator_(site_, file_),
        lag_(lag),
        key_{0, "hot" + std::to_string(seed)},
        histories_(site_.proxies.size()) {
    world_.network.weather.latency = 100us * world_.random.between(1, 4);
    for (History& history : histories_) history.allow_going_back();
    site_.on_command = [this](redis::Node&, const redis::Client&, resp::Args args,
                              std::string_view) {
      if (args[0] == "GET" && args[1].starts_with("__ringside__:hot")) ++relieved;
    };
  }

  Violations run(bool healthy) {
    Random& random = world_.random;
    EXPECT_TRUE(world_.run_until([this] { return unrest(site_, file_).empty(); }, 30s));
    for (std::size_t proxy = 0; proxy < site_.proxies.size(); ++proxy) {
      for (std::size_t worker = 0; worker < site_.proxies[proxy].config().workers; ++worker) {
        read(users_.emplace_back(proxy, worker));
      }
    }
    for (std::uint64_t left = random.between(5, 25); left > 0; --left) {
      world_.after(random.up_to(kStoryTime), [this] { write(); });
    }
    if (random.one_in(3)) world_.after(random.up_to(kStoryTime), [this] { operator_.edit(20ms); });
    for (std::uint64_t left = healthy ? 0 : random.between(1, 3); left > 0; --left) {
      world_.after(random.up_to(kStoryTime), [this] { disturb(); });
    }
    world_.run_for(kStoryTime + 2 * kPromisedLag);

    Violations found = site_.violations;
    if (healthy && errors_ > 0) found.push_back({Violation::Kind::kError, "a request failed"});
    for (std::size_t index = 0; index < histories_.size(); ++index) {
      Proxy& proxy = site_.proxies[index];
      for (const auto& stats : proxy.process().stats) relieved += stats->hot_cache_hits.value();
      for (const Violation& each : histories_[index].judge()) {
        found.push_back({each.kind, proxy.host() + ": " + each.what});
      }
    }
    return found;
  }

  std::uint64_t reads = 0;
  std::uint64_t relieved = 0;  // reads that the key's owner was spared

 private:
  struct User {
    User(std::size_t proxy, std::size_t worker) : proxy(proxy), worker(worker) {}

    std::size_t proxy;
    std::size_t worker;
    std::unique_ptr<Client> client;
  };

  Client& client_of(User& user) {
    if (!user.client || user.client->closed()) {
      user.client = std::make_unique<Client>(world_, "application",
                                             site_.proxies[user.proxy].address(user.worker));
    }
    return *user.client;
  }

  bool succeeded(std::string_view reply) {
    const bool failed = reply.empty() || resp::Value(reply).is_error();
    errors_ += failed ? 1 : 0;
    return !failed;
  }

  void read(User& user) {
    const bool many = world_.random.one_in(5);
    std::vector<std::string> words{many ? "MGET" : "GET", key_.name};
    if (many) words.emplace_back("cold");
    client_of(user).send(words, [this, &user, many, sent = world_.now()](std::string_view reply) {
      world_.after(world_.random.up_to(1ms), [this, &user] { read(user); });
      if (!succeeded(reply)) return;
      const resp::Value value = many ? resp::Value(reply)[0] : resp::Value(reply);
      History::Read seen{sent, world_.now(), std::nullopt};
      if (!value.is_null()) seen.value = value.text();
      histories_[user.proxy].add(key_, std::move(seen));
      ++reads;
    });
  }

  // On a reader's connection, or on one of its own.
  void write() {
    Random& random = world_.random;
    User& like = random.pick(users_);
    User& user = random.one_in(2) ? like : users_.emplace_back(like.proxy, like.worker);
    Write write{Write::Kind::kDelete, world_.now()};
    std::vector<std::string> words{"DEL", key_.name};
    if (!random.one_in(5)) {
      write.kind = Write::Kind::kSet;
      write.value = "v" + std::to_string(++values_);
      words = {"SET", key_.name, write.value};
    } else if (random.one_in(3)) {
      words = {"FLUSHDB"};
    }
    std::vector<Write*> writes;
    for (std::size_t proxy = 0; proxy < histories_.size(); ++proxy) {
      write.lag = proxy == user.proxy ? Duration() : lag_;
      writes.push_back(&histories_[proxy].add(key_, write));
    }
    client_of(user).send(words, [this, writes](std::string_view reply) {
      if (!succeeded(reply)) return;
      for (Write* each : writes) each->acknowledged = world_.now();
    });
  }

  void disturb() {
    Random& random = world_.random;
    Network& network = world_.network;
    const std::string& proxy = random.pick(site_.proxies).host();
    if (random.one_in(3)) {
      network.drop_connections_of(proxy);
    } else if (random.one_in(2)) {
      network.weather.stall_one_in = random.between(20, 200);
      network.weather.stall = random.up_to(150ms);
    } else {
      const std::string& node = site_.any_member().host();
      network.partition(proxy, node);
      world_.after(random.up_to(150ms), [&network, proxy, node] { network.heal(proxy, node); });
    }
  }

  World world_;
  config::Config file_;
  Site site_;
  Operator operator_;
  Duration lag_;
  Key key_;
  std::vector<History> histories_;  // by proxy
  std::deque<User> users_;
  std::uint64_t values_ = 0;
  std::uint64_t errors_ = 0;
};

void expect_no_violation(Relief relief, bool healthy) {
  std::uint64_t reads = 0;
  std::uint64_t relieved = 0;
  for_each_seed(kUsualHotSeeds, [&](std::uint64_t seed) {
    Story story(seed, relief, healthy ? kPromisedLag : kAnyLag);
    for (const Violation& found : story.run(healthy)) violation(found.what);
    reads += story.reads;
    relieved += story.relieved;
  });
  EXPECT_GT(relieved, reads / 10) << "the key was hardly hot";
}

TEST(HotKeys, TheCacheShowsAWriteAtOnceOnItsProxyAndWithin50MsOnOthers) {
  expect_no_violation(Relief::kCache, true);
}

TEST(HotKeys, SpreadCopiesShowAWriteAtOnceOnItsProxyAndWithin50MsOnOthers) {
  expect_no_violation(Relief::kSpread, true);
}

TEST(HotKeys, OnABadNetworkTheCacheStillShowsItsOwnProxysWrites) {
  expect_no_violation(Relief::kCache, false);
}

TEST(HotKeys, OnABadNetworkSpreadCopiesStillShowTheirOwnProxysWrites) {
  expect_no_violation(Relief::kSpread, false);
}

TEST(HotKeys, WithNoLagAllowedOtherProxiesWritesAreCaughtComingLate) {
  log::configure(log::Level::kOff, log::Format::kText);
  for (const Relief relief : {Relief::kCache, Relief::kSpread}) {
    bool caught = false;
    for (std::uint64_t seed = 1; seed <= 300 && !caught; ++seed) {
      const Violations found = Story(seed, relief, Duration()).run(false);
      caught = std::ranges::count(found, Violation::Kind::kStale, &Violation::kind) > 0;
    }
    EXPECT_TRUE(caught);
  }
}

}  // namespace
}  // namespace ringside::sim
