// One connection of a simulated application, with a thread of its own. It pipelines requests, pairs
// each with its reply, and fails the test on a reply that nobody asked for.
#pragma once

#include <deque>
#include <functional>
#include <string>
#include <vector>

#include "resp/reply_framer.h"
#include "world/thread.h"

namespace ringside::sim {

class Client final : private StreamHandler {
 public:
  // Called once. The reply is empty if the connection ended first.
  using OnReply = std::function<void(std::string_view reply)>;

  Client(World& world, std::string host, const Address& server);

  // All of these take effect in order, in the client's next turn.
  void send(const std::vector<std::string>& args, OnReply on_reply);
  void set_reading(bool reading);
  void half_close();
  void close();

  [[nodiscard]] bool idle() const { return waiting_.empty(); }
  [[nodiscard]] bool closed() const { return closed_; }
  // Whether the server ended an open connection, and neither the client nor the network did.
  [[nodiscard]] bool closed_by_server() const { return closed_by_server_; }

 private:
  void on_connected() override { connected_ = true; }
  void on_input() override;
  void on_sent() override {}
  void on_end_of_input() override;
  void on_failure(std::string_view /*cause*/) override { on_end_of_input(); }

  void give_up();

  Thread thread_;
  std::unique_ptr<Socket> socket_;
  resp::ReplyFramer framer_;
  std::deque<OnReply> waiting_;
  bool connected_ = false;
  bool closed_ = false;
  bool closed_by_server_ = false;
};

}  // namespace ringside::sim
