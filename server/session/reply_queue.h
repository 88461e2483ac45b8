// The replies that a client is owed, in request order. The one at the front goes straight to the
// output; the others are parked until their turn.
//
//   output <- [ waiting | parked | waiting | parked ] <- reserve(), append()
#pragma once

#include "base/fifo.h"
#include "base/stream.h"

namespace ringside::session {

class ReplyQueue {
 public:
  [[nodiscard]] bool empty() const { return slots_.empty(); }
  [[nodiscard]] std::uint32_t size() const { return slots_.size(); }
  [[nodiscard]] std::uint32_t next_number() const { return slots_.next_number(); }
  [[nodiscard]] std::size_t parked_bytes() const { return parked_bytes_; }
  [[nodiscard]] std::size_t request_bytes() const { return request_bytes_; }  // still unanswered

  // A place for a reply that is still to come. A muted one is dropped when it comes.
  std::uint32_t reserve(TimePoint now, std::size_t request_bytes, bool muted) {
    const std::uint32_t number = slots_.next_number();
    Slot& slot = slots_.push();
    slot.started = now;
    slot.request_bytes = request_bytes;
    slot.ready = false;
    slot.muted = muted;
    request_bytes_ += request_bytes;
    return number;
  }

  // Gives the time at which the place was reserved.
  TimePoint fill(std::uint32_t number, std::string_view reply, Stream& stream) {
    Slot& slot = slots_[number];
    request_bytes_ -= slot.request_bytes;
    if (slot.muted) reply = {};
    if (number != slots_.front_number()) {
      park(slot, reply);
      return slot.started;
    }
    Buffer& output = stream.output();
    output.append(reply);
    for (slots_.pop(); !slots_.empty() && slots_.front().ready; slots_.pop()) {
      parked_bytes_ -= slots_.front().reply.size();
      output.absorb(slots_.front().reply);
    }
    return slot.started;
  }

  // A reply or a push that is at hand.
  void append(std::string_view reply, Stream& stream) {
    if (slots_.empty()) return stream.output().append(reply);
    const bool last_is_parked = slots_[slots_.next_number() - 1].ready;
    park(last_is_parked ? slots_[slots_.next_number() - 1] : slots_.push(), reply);
  }

  void trim() { slots_.trim(); }

 private:
  struct Slot {
    Buffer reply;
    TimePoint started;
    std::size_t request_bytes = 0;
    bool ready = false;
    bool muted = false;
  };

  void park(Slot& slot, std::string_view reply) {
    slot.reply.append(reply);
    slot.ready = true;
    parked_bytes_ += reply.size();
  }

  Fifo<Slot> slots_;
  std::size_t parked_bytes_ = 0;
  std::size_t request_bytes_ = 0;
};

}  // namespace ringside::session
