#include "session/aftermath.h"

#include "base/log.h"
#include "session/multi.h"
#include "topology/reserved_names.h"

namespace ringside::session {

Aftermath::Aftermath(Session& session) : worker_(session.worker), session_(&session) {}

std::unique_ptr<Aftermath> Aftermath::of(Session& session, const commands::Command& command,
                                         resp::Args args) {
  std::unique_ptr<Aftermath> aftermath;
  const routing::Router& router = session.worker.router;
  visit_commands(
      session, command, args,
      [&](std::uint32_t db, const commands::Command& each, resp::Args words) {
        if (!each.may_write()) return;
        if (!aftermath) aftermath = std::make_unique<Aftermath>(session);
        const commands::Positions keys = commands::find_keys(each, words);
        aftermath->every_key_ = aftermath->every_key_ || keys.empty();
        // The other keys of a STORE are only read.
        for (const std::uint32_t key : std::span(keys).first(
                 each.spread == commands::Spread::kGather && !keys.empty() ? 1 : keys.size())) {
          if (!is_reserved(words[key])) aftermath->keys_.emplace_back(db, words[key]);
        }
        const auto target =
            each.has(commands::kTwoDatabases) ? commands::target_database(words) : std::nullopt;
        if (target && !is_reserved(words[keys.back()]))
          aftermath->keys_.emplace_back(*target, words[keys.back()]);
      });
  if (aftermath) aftermath->copied_ = router.topology().copied();
  return aftermath;
}

backend::ReplySink& Aftermath::begin(std::unique_ptr<Aftermath> aftermath) {
  Aftermath& self = *aftermath;
  self.entry_ = self.worker_.aftermaths.insert(self.worker_.aftermaths.end(), std::move(aftermath));
  ++self.session_->writes_in_flight;
  if (self.copied_) self.worker_.changeover.enter();
  return self;
}

void Aftermath::on_reply(std::uint32_t tag, std::string_view reply) {
  tag_ = tag;
  reply_ = reply;
  const Topology& topology = worker_.router.topology();
  // Even a command that failed may have written something.
  if (copied_) {
    for (const auto& [db, key] : keys_) {
      if (db >= worker_.router.known_databases) continue;
      ++waiting_;
      worker_.replicator.copy(db, key, *this);
    }
  }
  const bool waits = topology.previous || topology.config->acks != config::Acks::kOne;
  if (waiting_ == 0 || !waits) finish();
}

void Aftermath::on_copied(const std::vector<std::string>& errors) {
  const Topology& topology = worker_.router.topology();
  // Counted in ring order, so that the owner which would take over has every acknowledged write.
  std::size_t needed = errors.size();
  if (!topology.previous && topology.config->acks == config::Acks::kMajority)
    needed = (errors.size() + 1) / 2;
  for (std::size_t i = 0; i < errors.size(); ++i) {
    if (errors[i].empty()) continue;
    const std::string_view cause = resp::Value(errors[i]).text();
    if (session_ == nullptr || i >= needed) {
      log::warn("a write was not copied to one of its owners: {}", cause);
    } else if (!resp::Value(reply_).is_error() && !reply_.empty()) {
      reply_ = worker_.count(
          stats::Error::kCopy,
          resp::error(fmt::format("ERR ringside: the write ran, but was not copied: {}", cause)));
    }
  }
  if (--waiting_ == 0) finish();
}

void Aftermath::finish() {
  if (Session* session = std::exchange(session_, nullptr)) {
    hotkeys::KeyVersions& versions = worker_.process.versions;
    if (worker_.caches()) {
      if (every_key_) versions.bump_all();
      for (const auto& [db, key] : keys_) versions.bump(hotkeys::hash_of(db, key));
    }
    --session->writes_in_flight;
    session->on_reply(tag_, reply_);
  }
  if (waiting_ > 0) return;
  if (copied_) worker_.changeover.leave();
  worker_.aftermaths.erase(entry_);
}

}  // namespace ringside::session
