// Who may connect, where, and what they may run.
#include <fmt/core.h>

#include <algorithm>

#include "base/text.h"
#include "config/endpoint.h"
#include "config/secrets.h"
#include "config/sections.h"
#include "config/text.h"

namespace ringside::config {
namespace {

void refuse_taken(const Setting& setting, const Address& address, const Config& config) {
  for (const Address& other : config.listen) {
    if (identity(other) == identity(address)) {
      setting.fail(address.text() + " is already a client listener; choose another address");
    }
  }
}

User read_user(const Setting& setting) {
  Section section(setting, "{name: default, password_file: /run/secrets/ringside}");
  User user;
  const auto name = section["name"];
  const auto password = read_password(section);
  if (const auto read_only = section["read_only"]) user.read_only = read_only->boolean();
  if (const auto prefixes = section["key_prefixes"]) {
    for (const Setting& prefix : prefixes->items()) user.key_prefixes.push_back(prefix.text());
    if (user.key_prefixes.empty())
      prefixes->fail("the list is empty; remove it to allow every key");
  }
  section.refuse_unknown_keys();
  if (!name)
    setting.fail("a user has no name; add `name: default` for clients that send only a password");
  if (!password)
    setting.fail("a user has no password; add password, password_file or password_env");
  user.name = name->text();
  user.password = *password;
  return user;
}

}  // namespace

void read_listen(const Setting& setting, Config& config) {
  constexpr std::size_t kMostListeners = 64;
  config.listen.clear();
  for (const Setting& item : setting.items(kMostListeners)) {
    const Address address = read_address(item);
    refuse_taken(item, address, config);
    config.listen.push_back(address);
  }
  if (config.listen.empty()) setting.fail("no address; write one, as in 127.0.0.1:6380");
}

void read_admin(const Setting& setting, Config& config) {
  Section section(setting, "{listen: 127.0.0.1:9380} or {listen: none}");
  const auto listen = section["listen"];
  config.admin_token = read_token(section).value_or("");
  section.refuse_unknown_keys();
  if (!listen) return;
  if (listen->is("none")) return config.admin_listen.reset();
  config.admin_listen = read_address(*listen);
  refuse_taken(*listen, *config.admin_listen, config);
}

void read_auth(const Setting& setting, Config& config) {
  if (setting.is("none")) return;
  Section section(setting, "{users: [{name: default, password: ...}]}, or the word none");
  const auto users = section["users"];
  section.refuse_unknown_keys();
  for (const Setting& item : users ? users->items() : std::vector<Setting>{}) {
    User user = read_user(item);
    if (std::ranges::find(config.users, user.name, &User::name) != config.users.end()) {
      item.fail(fmt::format("duplicate user {}; keep one of them", quote(user.name)));
    }
    config.users.push_back(std::move(user));
  }
  if (config.users.empty())
    setting.fail("no users; list some under `users`, or write `auth: none`");
}

void read_deny_commands(const Setting& setting, Config& config) {
  for (const Setting& item : setting.items()) {
    std::string name = to_lower(trim(item.text()));
    std::ranges::replace(name, ' ', '|');
    if (name.empty() || name.starts_with('|') || name.ends_with('|') ||
        std::ranges::count(name, '|') > 1 ||
        name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789._-|") != std::string::npos) {
      item.fail("this is not one command; write a list, such as [flushall, \"config|set\"]");
    }
    config.deny_commands.push_back(std::move(name));
  }
}

void refuse_open_listeners(const Setting& listen) {
  const char* cure = listen.source().path.empty()
                         ? "list users in a config file, or pass --auth none"
                         : "list users under `auth`, or write `auth: none`";
  for (const Setting& item : listen.items()) {
    const Address address = read_address(item);
    if (!is_local(address)) {
      item.fail(fmt::format("{} lets other hosts in with no password; {}", address.text(), cure));
    }
  }
}

}  // namespace ringside::config
