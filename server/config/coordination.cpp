#include <algorithm>

#include "config/endpoint.h"
#include "config/secrets.h"
#include "config/sections.h"

namespace ringside::config {

void read_coordination(const Setting& setting, Config& config) {
  using Kind = Coordination::Kind;
  Coordination& coordination = config.coordination;
  if (!setting.is_map()) {
    coordination.kind = setting.choice<Kind>({{"nodes", Kind::kNodes}, {"none", Kind::kNone}});
    return;
  }
  Section section(setting, "");
  coordination.kind = Kind::kEtcd;
  if (const auto s = section["etcd"]) {
    for (const Setting& item : s->items()) coordination.etcd.push_back(read_http_url(item));
  }
  if (const auto s = section["prefix"]) coordination.prefix = s->text();
  if (const auto s = section["username"]) coordination.username = s->text();
  coordination.password = read_password(section).value_or("");
  const auto tls = section["tls"];
  section.refuse_unknown_keys();

  if (coordination.etcd.empty())
    setting.fail("no etcd URLs; list some under `etcd`, or write nodes or none");
  if (coordination.username.empty() != coordination.password.empty())
    setting.fail("username and password go together; set both or neither");
  if (!tls) return;
  coordination.tls = read_client_tls(*tls, {});
  const auto disagrees = [&](const std::string& url) {
    return url.starts_with("https:") != coordination.tls.enabled;
  };
  if (std::ranges::any_of(coordination.etcd, disagrees))
    tls->fail("this disagrees with an etcd URL; write https:// for TLS, and http:// for none");
}

}  // namespace ringside::config
