// `ringside status`: asks a running proxy how it is, once, every second, or until it has settled.
#include <fmt/core.h>
#include <unistd.h>

#include <thread>

#include "app/admin_client.h"
#include "app/status_view.h"
#include "app/subcommands.h"
#include "base/escape.h"
#include "config/endpoint.h"
#include "config/secrets.h"

namespace ringside::app {
namespace {

using namespace std::chrono_literals;

constexpr Duration kAnswerTime = 5s;
constexpr const char* kTokenVariable = "RINGSIDE_ADMIN_TOKEN";

// Gives an option's text to `read` as a setting, so that it meets the config file's rules.
template <typename Read>
auto read_option(const char* option, const std::string& text, Read read) {
  config::Source source;
  const config::Yaml value{config::Yaml::Kind::kText, text, {}};
  try {
    return read(config::Setting(source, value, option, 0));
  } catch (const config::Error& error) {
    throw UsageError(error.what());
  }
}

std::string token_from(const char* option, const char* form, const std::string& where) {
  config::Source source;
  const config::Yaml text{config::Yaml::Kind::kText, where, {}};
  const config::Yaml map{
      config::Yaml::Kind::kMap, "", {{form, 0, std::make_shared<config::Yaml>(text)}}};
  config::Section section(config::Setting(source, map, option, 0), "");
  return config::read_token(section).value_or("");
}

AdminClient find_proxy(const std::string& path, const StatusOptions& options) {
  const config::Config config = path.empty() ? config::Config() : config::load_file(path);
  AdminClient client{config.admin_listen.value_or(Address()), config.admin_token};
  if (!options.admin.empty())
    client.address = read_option("--admin", options.admin, config::read_address);
  if (client.address.empty())
    throw std::runtime_error(path + " has `admin.listen: none`, so there is nothing to ask");
  if (client.address.host == "0.0.0.0") client.address.host = "127.0.0.1";
  if (client.address.host == "::") client.address.host = "::1";

  const char* variable = std::getenv(kTokenVariable);
  if (options.ready) {
    client.token.clear();
  } else if (!options.token_file.empty()) {
    client.token = token_from("--token-file", "token_file", options.token_file);
  } else if (client.token.empty() && variable != nullptr && *variable != '\0') {
    client.token = token_from(kTokenVariable, "token_env", kTokenVariable);
  }
  return client;
}

std::string complaint(const AdminClient& client, const AdminClient::Answer& answer) {
  const std::string where = client.address.text();
  const std::string said =
      escape_line(answer.body.substr(0, std::min<std::size_t>(answer.body.find('\n'), 300)));
  if (answer.status == 0) return fmt::format("cannot ask the admin server at {}: {}", where, said);
  if (answer.status == 401) {
    return fmt::format("{} {}; give it with --token-file, --config or {}", where,
                       client.token.empty() ? "needs the admin token" : "has another admin token",
                       kTokenVariable);
  }
  return fmt::format("{} answers {}: {}", where, answer.status, said);
}

struct Look {
  std::string json;  // empty if the proxy cannot be reached
  StatusView view;
};

// Throws unless asking again could help.
Look look_at(const AdminClient& client, const std::string& path, Duration patience) {
  AdminClient::Answer answer = client.get(path, patience);
  if (answer.status == 0 || answer.status >= 500) {
    const std::string why = complaint(client, answer);
    return {{}, {"unreachable", why, false, why, why + "\n"}};
  }
  if (answer.status != 200) throw std::runtime_error(complaint(client, answer));
  std::optional<StatusView> view = view_status(answer.body);
  if (!view) throw std::runtime_error(client.address.text() + " is not a ringside admin server");
  return {std::move(answer.body), std::move(*view)};
}

// The first look starts a count of the fleet, which a later one shows.
Look look_with_fleet(const AdminClient& client) {
  Look look = look_at(client, "/api/status", kAnswerTime);
  for (Duration pause = 10ms; look.view.awaits_fleet && pause < 500ms; pause *= 2) {
    std::this_thread::sleep_for(pause);
    look = look_at(client, "/api/status", kAnswerTime);
  }
  return look;
}

int check_ready(const AdminClient& client) {
  const AdminClient::Answer answer = client.get("/readyz", kAnswerTime);
  if (answer.status != 200) throw std::runtime_error(complaint(client, answer));
  fmt::print("ready\n");
  return kDone;
}

int show_once(const AdminClient& client, bool json) {
  const Look look = look_with_fleet(client);
  if (look.json.empty()) throw std::runtime_error(look.view.detail);
  fmt::print("{}", json ? look.json : look.view.screen);
  return kDone;
}

int keep_showing(const AdminClient& client, bool json) {
  const bool terminal = isatty(STDOUT_FILENO) != 0;
  for (;; std::this_thread::sleep_for(1s)) {
    const Look look = look_with_fleet(client);
    if (!json) {
      fmt::print("{}{}\n", terminal ? "\x1b[H\x1b[J" : "", look.view.screen);
    } else if (look.json.empty()) {
      fmt::print("{{\"state\":\"unreachable\",\"detail\":{}}}\n", json_string(look.view.detail));
    } else {
      fmt::print("{}", look.json);
    }
    if (std::fflush(stdout) != 0) return kFailed;
  }
}

// Progress goes to standard error: on a terminal as one line that is redrawn, and otherwise as a
// line for each new state and every five seconds.
int wait_until_settled(const AdminClient& client, const std::string& timeout, bool json) {
  const auto now = std::chrono::steady_clock::now;
  const bool bare = timeout.find_first_not_of("0123456789.") == std::string::npos;
  const std::string limit = timeout + (bare ? "s" : "");
  const TimePoint deadline =
      now() + read_option("--timeout", limit, std::mem_fn(&config::Setting::duration));
  const bool terminal = isatty(STDERR_FILENO) != 0;
  std::string shown;
  for (TimePoint next_line;; std::this_thread::sleep_for(200ms)) {
    const Duration patience = std::clamp<Duration>(deadline - now(), 1s, kAnswerTime);
    const Look look = look_at(client, "/api/status?fleet=no", patience);
    const StatusView& view = look.view;
    if (terminal) fmt::print(stderr, "\r\x1b[K");
    if (view.state == "settled" || view.state == "rejected" || now() >= deadline) {
      if (json) fmt::print("{}", look.json);
      if (view.state == "rejected")
        throw std::runtime_error("the edit was rejected: " + view.detail);
      if (view.state != "settled")
        throw std::runtime_error(fmt::format("not settled after {}; {}", limit, view.line));
      if (!json) fmt::print("{}\n", view.line);
      return kDone;
    }
    if (terminal) {
      fmt::print(stderr, "\x1b[?7l{}\x1b[?7h", view.line);  // unwrapped, so that it can be erased
    } else if (std::exchange(shown, view.state) != view.state || now() >= next_line) {
      fmt::print(stderr, "{}\n", view.line);
      next_line = now() + 5s;
    }
  }
}

}  // namespace

int status(const std::string& path, const StatusOptions& options, bool json) {
  const AdminClient client = find_proxy(path, options);
  if (options.ready) return check_ready(client);
  if (options.wait) return wait_until_settled(client, options.timeout, json);
  return options.watch ? keep_showing(client, json) : show_once(client, json);
}

}  // namespace ringside::app
