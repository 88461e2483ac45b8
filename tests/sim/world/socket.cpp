#include "world/socket.h"

#include <algorithm>

#include "world/thread.h"

namespace ringside::sim {

using Signal = Connection::Signal;

Socket::Socket(Thread& thread, ConnectionPtr connection, int side)
    : Stream(thread.scheduler()),
      thread_(thread),
      network_(thread.world().network),
      connection_(std::move(connection)),
      side_(side),
      connected_(side == 1) {
  own().socket = this;
}

void Socket::notify() {
  if (closed_ || std::exchange(notified_, true)) return;
  thread_.ready_.push_back(this);
  thread_.wake_soon();
}

void Socket::set_reading(bool reading) {
  reading_ = reading;
  if (reading) notify();
}

void Socket::poll() {
  notified_ = false;
  if (!connected_) {
    if (own().reset) return fail("Connection refused");
    if (!own().answered) return;
    connected_ = true;
    handler_->on_connected();
    if (closed_) return;
  }
  if (!output_.empty() || output_state_ == Output::kEnding) flush_.schedule();
  if (reading_ && !input_ended_) return read();
  if (own().reset) fail("the connection was reset");
}

void Socket::read() {
  Connection::End& end = own();
  if (end.arrived > 0) {
    const std::string_view bytes(end.bytes.data(), end.arrived);
    thread_.world().record(bytes);
    input_.append(bytes);
    end.bytes.erase(0, std::exchange(end.arrived, 0));
    if (peer().socket != nullptr && peer().socket->unsent() > 0) peer().socket->notify();
    if (end.ended || end.reset) notify();
    handler_->on_input();
    input_.shrink();
  } else if (end.reset) {
    fail("Connection reset by peer");
  } else if (end.ended) {
    input_ended_ = true;
    handler_->on_end_of_input();
  }
}

void Socket::flush() {
  if (closed_ || !connected_) return;
  if (own().reset && !output_.empty()) return fail("Broken pipe");
  const std::size_t count = std::min(output_.size(), connection_->window - peer().bytes.size());
  network_.send(connection_, 1 - side_, output_.view().substr(0, count));
  output_.consume(count);
  if (output_.empty() && output_state_ == Output::kEnding) {
    output_state_ = Output::kEnded;
    network_.signal(connection_, 1 - side_, Signal::kEnd);
  }
  if (count > 0) handler_->on_sent();
}

void Socket::half_close() {
  output_state_ = Output::kEnding;
  flush_.schedule();
}

void Socket::close() {
  if (std::exchange(closed_, true)) return;
  own().socket = nullptr;
  thread_.forget(*this);
  output_.clear();
  flush_.cancel();
  network_.signal(connection_, 1 - side_, own().arrived > 0 ? Signal::kReset : Signal::kEnd);
}

void Socket::fail(std::string_view cause) {
  close();
  handler_->on_failure(cause);
}

}  // namespace ringside::sim
