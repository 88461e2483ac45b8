// On whose behalf a command is routed: which database, which protocol, and over which links.
#pragma once

#include "routing/router.h"

namespace ringside::routing {

// For a client whose commands must not travel on the shared links.
class OwnLinks {
 public:
  // Called once before each request, or each transaction, that goes to `node`.
  virtual backend::Link& link(const backend::NodePtr& node) = 0;

 protected:
  ~OwnLinks() = default;
};

struct Caller {
  Router& router;
  std::uint32_t db = 0;
  resp::Protocol protocol = resp::Protocol::kResp2;
  OwnLinks* own_links = nullptr;

  [[nodiscard]] const backend::NodePtr& owner(std::string_view key) const {
    return router.node(router.owner(db, key));
  }
  [[nodiscard]] const backend::NodePtr& home() const { return router.node(router.home()); }

  [[nodiscard]] backend::Link& link(const backend::NodePtr& node) const {
    return own_links == nullptr ? node->shared_link(db, protocol) : own_links->link(node);
  }
  [[nodiscard]] backend::Link& link_for(std::string_view key) const { return link(owner(key)); }

  [[nodiscard]] Scheduler& scheduler() const { return router.scheduler(); }
};

}  // namespace ringside::routing
