#include "admin/routes.h"

#include "admin/hot_keys.h"
#include "config/endpoint.h"

namespace ringside::admin {
namespace {

net::HttpResponse plain(int status, std::string_view text) {
  return {status, "text/plain; charset=utf-8", std::string(text) + "\n"};
}

net::HttpResponse readiness(const Subject& subject) {
  if (subject.stopping) return plain(503, "shutting down");
  const fleet::Status status = subject.pool.read();
  const Topology& topology = *status.topology;
  if (topology.phase == Phase::kStarting)
    return plain(
        503, "starting: " + (topology.obstacle.empty() ? "reading the ring" : topology.obstacle));
  if (topology.needs_lease && std::chrono::steady_clock::now() >= status.lease_until)
    return plain(503, "most nodes cannot be reached");
  if (subject.process.health.count_up() == 0) return plain(503, "no node is up");
  return plain(200, "ready");
}

}  // namespace

net::HttpResponse respond(const Subject& subject, const net::HttpRequest& request) {
  if (request.path == "/metrics") {
    return {200, "text/plain; version=0.0.4; charset=utf-8", render_metrics(subject)};
  }
  if (request.path == "/api/hot-keys") {
    // It shows keys, and the admin routes have no login.
    const std::optional<Address> address = subject.pool.read().topology->config->admin_listen;
    if (!address || !config::is_local(*address))
      return plain(403, "keys are shown only when admin.listen is on loopback");
    return {200, "application/json", render_hot_keys(subject)};
  }
  if (request.path == "/healthz") return plain(200, "alive");
  if (request.path == "/readyz") return readiness(subject);
  return plain(404, "not found; try /metrics, /healthz, /readyz or /api/hot-keys");
}

}  // namespace ringside::admin
