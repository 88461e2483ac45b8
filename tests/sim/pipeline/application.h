// An application that pipelines bursts of local, forwarded and split commands through one worker of
// a proxy. It reads slowly at times, and leaves its connections in every way that it can.
#pragma once

#include <list>

#include "client.h"
#include "pipeline/ledger.h"
#include "proxy.h"
#include "resp/writer.h"

namespace ringside::sim {

class Application {
 public:
  struct Habits {
    std::size_t worker = 0;
    resp::Protocol protocol = resp::Protocol::kResp2;
    std::string key_prefix;
    // Whether it has its keys to itself and waits for every reply, so that each can be foretold.
    bool predictable = false;
  };
  // Hears of each request as it is sent, and gives what will hear its reply.
  using Witness = std::function<Client::OnReply(const Words&)>;

  Application(World& world, Proxy& proxy, Ledger& ledger, Habits habits, Witness witness);

  // Sends bursts over about this much time, then says that it has no more to send.
  void work(int bursts, Duration time);

  // Whether all of that has been done, and all of its connections have closed.
  [[nodiscard]] bool finished() const;

 private:
  struct Line {
    Line(World& world, const Address& proxy, Ledger::Origin origin, std::uint32_t crashes_before);

    Client client;
    Ledger::Origin origin;
    std::uint32_t crashes_before;
    bool usable = true;
  };

  void burst();
  Line& open_line();
  void send(Line& line, const Words& args);
  void check_loss(const Line& line);
  Words any_command();

  World& world_;
  Proxy& proxy_;
  Ledger& ledger_;
  Habits habits_;
  Witness witness_;
  std::list<Line> lines_;
  int bursts_left_ = 0;
  Duration longest_gap_{};
};

}  // namespace ringside::sim
