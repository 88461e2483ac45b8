#include "app/serve.h"

#include <sys/resource.h>

#include <csignal>
#include <list>
#include <optional>

#include "admin/routes.h"
#include "app/threads.h"
#include "base/version.h"
#include "config/load.h"
#include "net/file_watcher.h"
#include "net/listener.h"
#include "net/service_notify.h"

namespace ringside::app {
namespace {

void allow_many_descriptors() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

net::TlsContext context_for(const config::Config& config) {
  return config.tls ? net::server_context(*config.tls) : nullptr;
}

// The main thread's part: listeners, signals, reloads and the admin server.
class Daemon {
 public:
  Daemon(config::Config first, std::string path)
      : path_(std::move(path)),
        tls_(context_for(first)),
        latest_(std::make_shared<const config::Config>(std::move(first))),
        threads_(main_, latest_, path_.empty(),
                 [this](const std::string& why) {
                   refusal_ = why;
                   main_.stop();
                 }),
        subject_{threads_.process(), threads_.status(), threads_.control_stats()},
        watcher_(main_, [this] { reload(); }) {
    const config::Config& config = *latest_;
    main_.on_signals({SIGHUP, SIGINT, SIGTERM},
                     [this](int signal) { signal == SIGHUP ? reload() : stop(); });
    watch_files(config);
    for (const Address& address : config.listen) listen(address);
    if (config.admin_listen) {
      admin_.emplace(main_, *config.admin_listen, [this](const net::HttpRequest& request) {
        return admin::respond(subject_, request);
      });
    }
    log::info("ringside {} is serving {} nodes with {} workers", version(), config.nodes.size(),
              threads_.process().stats.size());
    flush_log();
  }

  // Throws if the pool will not have this proxy.
  void run() {
    main_.run();
    if (!refusal_.empty()) throw std::runtime_error("cannot start: " + refusal_);
  }

 private:
  void listen(const Address& address) {
    listeners_.emplace_back(main_, address, [this](int fd, std::string peer, std::string local) {
      threads_.assign(net::UniqueFd(fd), {std::move(peer), std::move(local), fd}, tls_);
    });
    log::info("listening on {}", address.text());
  }

  void watch_files(const config::Config& config) {
    if (path_.empty()) return;
    std::vector<std::string> paths = config.files;
    paths.push_back(path_);
    watcher_.watch(std::move(paths));
  }

  void flush_log() {
    log::flush();
    main_.after(std::chrono::seconds(10), [this] { flush_log(); });
  }

  // Throws if the file is not fit to apply.
  config::Config read_file() {
    config::Config next = config::load_file(path_);
    const config::Config& running = *latest_;
    for (const std::string& setting : config::restart_needed(running, next)) {
      log::warn("{} has changed, but that needs a restart; the old value stays", setting);
    }
    next.listen = running.listen;
    next.admin_listen = running.admin_listen;
    next.workers = running.workers;
    next.pool = running.pool;
    const auto none = config::Coordination::Kind::kNone;
    if ((next.coordination.kind == none) != (running.coordination.kind == none))
      next.coordination = running.coordination;
    if (next.tls.has_value() != running.tls.has_value()) next.tls = running.tls;
    return next;
  }

  void reload() {
    if (path_.empty()) return log::warn("there is no config file to reload");
    try {
      config::Config next = read_file();
      tls_ = context_for(next);
      log::configure(next.log_level, next.log_format);
      watch_files(next);
      latest_ = std::make_shared<const config::Config>(std::move(next));
      threads_.reload(latest_);
    } catch (const std::exception& error) {
      threads_.reject_reload(error.what());
    }
  }

  void stop() {
    // A second signal means that somebody will not wait.
    if (std::exchange(subject_.stopping, true)) return main_.stop();
    log::info("shutting down, once what is in flight has finished");
    net::notify_service("STOPPING=1");
    listeners_.clear();
    threads_.drain([this] { main_.stop(); });
    main_.after(latest_->timeouts.drain, [this] {
      log::warn("some clients did not finish within timeouts.drain");
      main_.stop();
    });
  }

  net::MainLoop main_;
  std::string path_;
  net::TlsContext tls_;
  std::shared_ptr<const config::Config> latest_;
  std::string refusal_;
  Threads threads_;
  admin::Subject subject_;
  net::FileWatcher watcher_;
  std::list<net::Listener> listeners_;
  std::optional<net::HttpServer> admin_;
};

}  // namespace

int serve(config::Config config, const std::string& path, const std::function<void()>& on_ready) {
  log::configure(config.log_level, config.log_format);
  std::signal(SIGPIPE, SIG_IGN);
  allow_many_descriptors();
  try {
    Daemon daemon(std::move(config), path);
    net::notify_service("READY=1");
    if (on_ready) on_ready();
    daemon.run();
  } catch (const std::exception& error) {
    log::error("{}", error.what());
    return 1;
  }
  return 0;
}

}  // namespace ringside::app
