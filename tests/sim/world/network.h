// Connections between named hosts, as their kernels would keep them: bytes arrive in order, in any
// pieces and after any delay, whether or not the process at either end is running.
//
//   Socket -> [ in flight | arrived ] -> Socket     one pipe each way, of at most a window
#pragma once

#include <array>
#include <deque>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "base/address.h"
#include "base/time.h"

namespace ringside::sim {

class Socket;
class Thread;
class World;

// How the network treats what is sent from now on. A chance of 0 means never.
struct Weather {
  Duration latency = std::chrono::microseconds(200);  // at most
  std::uint32_t split_one_in = 0;                     // a write, and then its rest, is cut in two
  std::size_t least_window = 65536;                   // a connection's is 1 to 64 times this
  std::uint32_t refuse_one_in = 0;
  std::uint32_t stall_one_in = 0;  // a piece, and so all that follows it, is late
  Duration stall{};                // by at most this
};

struct Connection {
  enum class Signal { kDial, kAnswer, kBytes, kEnd, kReset };
  struct Piece {
    TimePoint due;
    Signal signal;
    std::size_t size;
  };

  // One end, with what is on its way there.
  struct End {
    std::string host;
    Socket* socket = nullptr;
    std::deque<Piece> in_flight;
    std::string bytes;  // those that have arrived, then those in flight
    std::size_t arrived = 0;
    bool awaited = false;  // an event will land the first piece
    bool answered = false;
    bool ended = false;
    bool reset = false;
  };

  std::array<End, 2> ends;  // the caller's, then the listener's
  Address address;
  std::size_t window = 0;
  bool dropped = false;  // by a fault; it carries nothing more
};
using ConnectionPtr = std::shared_ptr<Connection>;

class Network {
 public:
  explicit Network(World& world) : world_(world) {}

  // Holds all that the two hosts send each other, until they are healed.
  void partition(const std::string& one, const std::string& other);
  void heal(const std::string& one, const std::string& other);
  void heal_all();

  // Resets both ends, each in its own time. Some of what is in flight may arrive first.
  void drop_any_connection();
  void drop_connections_of(const std::string& host);

  Weather weather;

 private:
  friend class Socket;
  friend class Thread;

  ConnectionPtr dial(const std::string& from, const Address& to);
  void send(const ConnectionPtr& connection, int to, std::string_view bytes);
  void signal(const ConnectionPtr& connection, int to, Connection::Signal signal,
              std::size_t size = 0);
  void await_first_piece(const ConnectionPtr& connection, int to);
  void land_due_pieces(const ConnectionPtr& connection, int to);
  void land(const ConnectionPtr& connection, int to, const Connection::Piece& piece);
  void answer(const ConnectionPtr& connection);
  void drop(const ConnectionPtr& connection);
  void release_held_pieces();
  void forget_finished_connections();

  World& world_;
  std::map<std::string, Thread*> listeners_;  // by address
  std::set<std::pair<std::string, std::string>> partitions_;
  std::vector<ConnectionPtr> connections_;
};

}  // namespace ringside::sim
