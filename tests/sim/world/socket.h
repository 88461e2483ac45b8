// One end of a simulated connection, behind the interface that real sockets have. Its handler hears
// from it only in its thread's turns.
#pragma once

#include "base/stream.h"
#include "world/network.h"

namespace ringside::sim {

class Socket final : public Stream {
 public:
  Socket(Thread& thread, ConnectionPtr connection, int side);
  ~Socket() override { close(); }

  void set_reading(bool reading) override;
  void close() override;

  // Ends the output once all of it has gone, and reads on.
  void half_close();

  // Whether a fault, and neither end, broke the connection.
  [[nodiscard]] bool dropped() const { return connection_->dropped; }
  [[nodiscard]] const std::string& peer_host() const { return connection_->ends[1 - side_].host; }

 private:
  friend class Network;
  friend class Thread;

  void notify();
  void poll();
  void read();
  void flush() override;
  void fail(std::string_view cause);
  [[nodiscard]] Connection::End& own() const { return connection_->ends[side_]; }
  [[nodiscard]] Connection::End& peer() const { return connection_->ends[1 - side_]; }

  Thread& thread_;
  Network& network_;
  ConnectionPtr connection_;
  int side_;
  bool connected_;
  bool notified_ = false;
  bool reading_ = true;
  bool input_ended_ = false;
  enum class Output { kOpen, kEnding, kEnded } output_state_ = Output::kOpen;
  bool closed_ = false;
};

}  // namespace ringside::sim
