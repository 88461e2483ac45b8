#include "world/network.h"

#include <algorithm>

#include "world/socket.h"
#include "world/thread.h"
#include "world/world.h"

namespace ringside::sim {

using Signal = Connection::Signal;

void Network::partition(const std::string& one, const std::string& other) {
  partitions_.emplace(std::minmax(one, other));
}

void Network::heal(const std::string& one, const std::string& other) {
  partitions_.erase(std::minmax(one, other));
  release_held_pieces();
}

void Network::heal_all() {
  partitions_.clear();
  release_held_pieces();
}

void Network::release_held_pieces() {
  for (const ConnectionPtr& connection : connections_) {
    for (const int to : {0, 1}) {
      Connection::End& end = connection->ends[to];
      if (end.in_flight.empty() || end.awaited) continue;
      // Each connection retransmits in its own time, so a newer one may overtake an older.
      end.in_flight.front().due = world_.now() + world_.random.up_to(weather.latency * 20);
      await_first_piece(connection, to);
    }
  }
}

void Network::forget_finished_connections() {
  std::erase_if(connections_, [](const ConnectionPtr& connection) {
    return std::ranges::all_of(connection->ends, [](const Connection::End& end) {
      return end.socket == nullptr && end.in_flight.empty();
    });
  });
}

void Network::drop_any_connection() {
  forget_finished_connections();
  if (!connections_.empty()) drop(world_.random.pick(connections_));
}

void Network::drop_connections_of(const std::string& host) {
  for (const ConnectionPtr& connection : connections_) {
    if (connection->ends[0].host == host || connection->ends[1].host == host) drop(connection);
  }
}

void Network::drop(const ConnectionPtr& connection) {
  if (connection->dropped) return;
  for (const int to : {0, 1}) {
    std::deque<Connection::Piece>& in_flight = connection->ends[to].in_flight;
    in_flight.resize(world_.random.between(0, in_flight.size()));
    signal(connection, to, Signal::kReset);
  }
  connection->dropped = true;
}

ConnectionPtr Network::dial(const std::string& from, const Address& to) {
  forget_finished_connections();
  ConnectionPtr connection = connections_.emplace_back(std::make_shared<Connection>());
  connection->ends[0].host = from;
  connection->ends[1].host = to.host;
  connection->address = to;
  connection->window = weather.least_window << world_.random.below(7);
  signal(connection, 1, Signal::kDial);
  return connection;
}

void Network::send(const ConnectionPtr& connection, int to, std::string_view bytes) {
  connection->ends[to].bytes += bytes;
  for (std::size_t left = bytes.size(); left > 0;) {
    const bool split = world_.random.one_in(weather.split_one_in);
    const std::size_t size = split ? world_.random.between(1, left) : left;
    signal(connection, to, Signal::kBytes, size);
    left -= size;
  }
}

void Network::signal(const ConnectionPtr& connection, int to, Signal signal, std::size_t size) {
  if (connection->dropped) return;
  Random& random = world_.random;
  const Duration most = random.one_in(weather.stall_one_in) ? weather.stall : weather.latency;
  std::deque<Connection::Piece>& in_flight = connection->ends[to].in_flight;
  TimePoint due = world_.now() + random.up_to(most);
  // A piece that would overtake comes just behind, and is often read apart.
  if (!in_flight.empty() && due < in_flight.back().due) {
    due = in_flight.back().due + random.up_to(weather.latency / 8);
  }
  in_flight.push_back({due, signal, size});
  await_first_piece(connection, to);
}

void Network::await_first_piece(const ConnectionPtr& connection, int to) {
  Connection::End& end = connection->ends[to];
  if (end.in_flight.empty() || std::exchange(end.awaited, true)) return;
  world_.at(end.in_flight.front().due, [this, connection, to] { land_due_pieces(connection, to); });
}

void Network::land_due_pieces(const ConnectionPtr& connection, int to) {
  Connection::End& end = connection->ends[to];
  end.awaited = false;
  if (!partitions_.empty() &&
      partitions_.contains(std::minmax(end.host, connection->ends[1 - to].host))) {
    return;
  }
  while (!end.in_flight.empty() && end.in_flight.front().due <= world_.now()) {
    const Connection::Piece piece = end.in_flight.front();
    end.in_flight.pop_front();
    land(connection, to, piece);
  }
  if (end.socket != nullptr) end.socket->notify();
  await_first_piece(connection, to);
}

void Network::land(const ConnectionPtr& connection, int to, const Connection::Piece& piece) {
  Connection::End& end = connection->ends[to];
  switch (piece.signal) {
    case Signal::kDial:
      return answer(connection);
    case Signal::kAnswer:
      end.answered = true;
      return;
    case Signal::kBytes:
      end.arrived += piece.size;
      if (end.socket == nullptr) signal(connection, 1 - to, Signal::kReset);
      return;
    case Signal::kEnd:
      end.ended = true;
      return;
    case Signal::kReset:
      end.reset = true;
      return;
  }
}

void Network::answer(const ConnectionPtr& connection) {
  const auto listener = listeners_.find(connection->address.text());
  if (listener == listeners_.end() || world_.random.one_in(weather.refuse_one_in)) {
    return signal(connection, 0, Signal::kReset);
  }
  connection->ends[1].answered = true;
  signal(connection, 0, Signal::kAnswer);
  listener->second->add_to_backlog(connection);
}

}  // namespace ringside::sim
