#include "client.h"

#include "base/escape.h"
#include "resp/writer.h"
#include "world/seeds.h"

namespace ringside::sim {

Client::Client(World& world, std::string host, const Address& server)
    : thread_(world, std::move(host)), socket_(thread_.dial(server, *this)) {}

void Client::send(const std::vector<std::string>& args, OnReply on_reply) {
  std::string request = resp::array(args.size());
  for (const std::string& arg : args) resp::put_bulk(request, arg);
  waiting_.push_back(std::move(on_reply));
  thread_.post([this, request = std::move(request)] {
    if (closed_) return give_up();
    socket_->output().append(request);
  });
}

void Client::set_reading(bool reading) {
  thread_.post([this, reading] { socket_->set_reading(reading); });
}

void Client::half_close() {
  thread_.post([this] { socket_->half_close(); });
}

void Client::close() {
  thread_.post([this] { give_up(); });
}

void Client::on_input() {
  using Result = resp::ReplyFramer::Result;
  Buffer& input = socket_->input();
  while (!input.empty()) {
    const Result result = framer_.frame(input.view());
    if (result == Result::kIncomplete) return;
    if (result == Result::kError || waiting_.empty()) {
      violation("a client got what it did not ask for: " + escape_line(input.view()));
      return give_up();
    }
    const OnReply on_reply = std::move(waiting_.front());
    waiting_.pop_front();
    on_reply(input.view().substr(0, framer_.size()));
    input.consume(framer_.size());
  }
}

void Client::on_end_of_input() {
  closed_by_server_ = connected_ && !socket_->dropped();
  give_up();
}

void Client::give_up() {
  closed_ = true;
  socket_->close();
  for (const OnReply& on_reply : std::exchange(waiting_, {})) on_reply({});
}

}  // namespace ringside::sim
