#include "pipeline/application.h"

#include <algorithm>

#include "pipeline/pool.h"
#include "world/seeds.h"

namespace ringside::sim {
namespace {

constexpr std::uint64_t kKeys = 8;
constexpr std::uint64_t kLongBurst = 600;  // more than a session forwards at once

}  // namespace

Application::Line::Line(World& world, const Address& proxy, Ledger::Origin origin,
                        std::uint32_t crashes_before)
    : client(world, Pool::kClientHost, proxy), origin(origin), crashes_before(crashes_before) {}

Application::Application(World& world, Proxy& proxy, Ledger& ledger, Habits habits, Witness witness)
    : world_(world),
      proxy_(proxy),
      ledger_(ledger),
      habits_(std::move(habits)),
      witness_(std::move(witness)) {}

void Application::work(int bursts, Duration time) {
  bursts_left_ = bursts;
  longest_gap_ = time * 2 / bursts;
  burst();
}

bool Application::finished() const {
  return bursts_left_ == 0 && std::ranges::all_of(lines_, [](const Line& line) {
           return line.client.closed() && line.client.idle();
         });
}

void Application::burst() {
  Random& random = world_.random;
  Line& line = open_line();
  const std::uint64_t count = random.one_in(500) ? kLongBurst : random.between(1, 6);
  for (std::uint64_t i = 0; i < count; ++i) send(line, any_command());

  if (random.one_in(8)) {
    line.client.set_reading(false);
    world_.after(random.up_to(longest_gap_), [&line] { line.client.set_reading(true); });
  }
  const bool leaves = !habits_.predictable && random.one_in(10);
  if (--bursts_left_ == 0 || leaves) {
    line.usable = false;
    if (leaves && random.one_in(2)) {
      world_.after(random.up_to(world_.network.weather.latency * 4),
                   [&line] { line.client.close(); });
    } else {
      line.client.half_close();
    }
  }
  if (bursts_left_ > 0) world_.after(random.up_to(longest_gap_), [this] { burst(); });
}

Application::Line& Application::open_line() {
  if (!lines_.empty() && lines_.back().usable && !lines_.back().client.closed()) {
    return lines_.back();
  }
  const std::uint32_t worker = proxy_.crashes() * proxy_.config().workers + habits_.worker;
  Line& line =
      lines_.emplace_back(world_, proxy_.address(habits_.worker),
                          Ledger::Origin{worker, ledger_.new_connection()}, proxy_.crashes());
  if (habits_.protocol == resp::Protocol::kResp3) {
    line.client.send({"HELLO", "3"}, [this, &line](std::string_view reply) {
      if (reply.empty()) return check_loss(line);
      if (reply[0] != '%') violation("HELLO 3 gave " + std::string(reply));
    });
  }
  return line;
}

void Application::send(Line& line, const Words& args) {
  const std::size_t number = ledger_.sent(line.origin, args);
  line.client.send(args, [this, &line, number, hear = witness_(args)](std::string_view reply) {
    if (reply.empty()) {
      check_loss(line);
    } else {
      ledger_.answered(number, reply);
    }
    hear(reply);
  });
}

void Application::check_loss(const Line& line) {
  if (line.client.closed_by_server() && proxy_.crashes() == line.crashes_before) {
    violation("the proxy closed connection " + std::to_string(line.origin.connection) +
              " while it owed a reply");
  }
}

Words Application::any_command() {
  Random& random = world_.random;
  const auto key = [&] { return habits_.key_prefix + "k" + std::to_string(random.below(kKeys)); };
  const std::string value = ledger_.fresh_value(random.below(random.one_in(30) ? 600 : 8));
  const auto with_keys = [&](const char* name, bool with_values) {
    Words args{name};
    for (std::uint64_t left = random.between(1, 4); left > 0; --left) {
      args.push_back(key());
      if (with_values) args.push_back(value);
    }
    return args;
  };
  const std::uint64_t roll = random.below(100);
  if (roll < 10) return {"ECHO", value};
  if (roll < 25) return {"GET", key()};
  if (roll < 50) return {"SET", key(), value};
  if (roll < 57) return {"INCR", key() + ":count"};
  // Only a counter of its own shows a repeat that another, lost, INCR would hide.
  if (roll < 65) return {"INCR", habits_.key_prefix + "once:" + value.substr(0, value.find('.'))};
  if (roll < 77) return with_keys("MGET", false);
  if (roll < 89) return with_keys("MSET", true);
  if (roll < 93) return with_keys("DEL", false);
  if (roll < 97) return with_keys("EXISTS", false);
  // These wait for all that went before, and ask every node.
  return habits_.predictable ? Words{"KEYS", habits_.key_prefix + "k0"} : Words{"DBSIZE"};
}

}  // namespace ringside::sim
