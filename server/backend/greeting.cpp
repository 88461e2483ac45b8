#include "backend/greeting.h"

#include "backend/node.h"
#include "base/log.h"

namespace ringside::backend {

void Greeting::ask(Question question, std::initializer_list<std::string_view> args, Buffer& out) {
  asked_.push_back(question);
  out.append(resp::command(args));
}

Greeting::Step Greeting::fail(std::string cause) {
  failure_ = std::move(cause);
  return Step::kFailed;
}

void Greeting::start(Buffer& out) {
  const config::Node& settings = node_.settings();
  if (!settings.username.empty()) {
    ask(Question::kAuth, {"AUTH", settings.username, settings.password}, out);
  } else if (!settings.password.empty()) {
    ask(Question::kAuth, {"AUTH", settings.password}, out);
  }
  if (protocol_ == resp::Protocol::kResp3) ask(Question::kSetUp, {"HELLO", "3"}, out);
  if (db_ != 0) ask(Question::kSetUp, {"SELECT", std::to_string(db_)}, out);
  ask(Question::kClientId, {"CLIENT", "ID"}, out);
  ask(Question::kInfo, {"INFO", "server"}, out);
}

Greeting::Step Greeting::on_reply(resp::Value reply, Buffer& out) {
  const Question question = asked_.front();
  asked_.pop_front();
  if (question == Question::kAuth && reply.is_error()) {
    // The node's own words could quote the password back.
    return fail("it refused the login; check the username and password");
  }
  if (reply.is_error("NOAUTH")) return fail("it wants a password; set backend.password");
  if (reply.is_error("BUSY") || reply.is_error("DENIED") || reply.is_error("ERR max number") ||
      (question == Question::kSetUp && reply.is_error())) {
    return fail(std::string(reply.text()));
  }

  if (question == Question::kClientId) identity_.client_id = reply.integer();
  if (question == Question::kInfo) {
    identity_.run_id = resp::info_field(reply.text(), "run_id");
    identity_.version = resp::info_field(reply.text(), "redis_version");
    killing_ = node_.abandoned().on(identity_.run_id);
    for (const Identity& link : killing_) {
      ask(Question::kKill, {"CLIENT", "KILL", "ID", std::to_string(link.client_id)}, out);
    }
  }
  if (question == Question::kKill && reply.is_error()) {
    log::warn("node \"{}\" forbids CLIENT KILL, so a write that timed out may still run late",
              node_.name());
  }
  if (!asked_.empty()) return Step::kMore;
  for (const Identity& link : killing_) node_.abandoned().killed(link);
  return Step::kDone;
}

}  // namespace ringside::backend
