// What a new connection says before it carries traffic: it logs in, picks its protocol and its
// database, learns who it is, and kills the links that were abandoned before it.
#pragma once

#include <deque>
#include <string>
#include <vector>

#include "backend/abandoned_links.h"
#include "base/buffer.h"
#include "resp/value.h"
#include "resp/writer.h"

namespace ringside::backend {

class Node;

class Greeting {
 public:
  enum class Step { kMore, kDone, kFailed };

  Greeting(Node& node, std::uint32_t db, resp::Protocol protocol)
      : node_(node), db_(db), protocol_(protocol) {}

  void start(Buffer& out);
  Step on_reply(resp::Value reply, Buffer& out);

  [[nodiscard]] const Identity& identity() const { return identity_; }
  [[nodiscard]] const std::string& failure() const { return failure_; }

 private:
  enum class Question { kAuth, kSetUp, kClientId, kInfo, kKill };

  void ask(Question question, std::initializer_list<std::string_view> args, Buffer& out);
  Step fail(std::string cause);

  Node& node_;
  std::uint32_t db_;
  resp::Protocol protocol_;
  std::deque<Question> asked_;
  std::vector<Identity> killing_;
  Identity identity_;
  std::string failure_;
};

}  // namespace ringside::backend
