// A throwaway redis-server on a free loopback port, for `ringside demo`. It dies with its DemoNode,
// or with the thread that made it, so make it on the main thread.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <filesystem>
#include <string>

namespace ringside::app {

// `preferred` if nothing listens there, else a loopback port that is free for now.
std::uint16_t free_port(std::uint16_t preferred = 0);

// Throws std::runtime_error if neither redis-server nor valkey-server is on PATH.
std::string find_redis_server();

class DemoNode {
 public:
  // Returns once the server is ready, or throws std::runtime_error with the end of its log.
  DemoNode(const std::string& program, const std::filesystem::path& log);
  DemoNode(const DemoNode&) = delete;
  DemoNode& operator=(const DemoNode&) = delete;
  ~DemoNode() { stop(); }

  [[nodiscard]] std::uint16_t port() const { return port_; }

 private:
  void start(const std::string& program, const std::filesystem::path& log);
  bool wait_until_ready(const std::filesystem::path& log);
  void stop();

  pid_t pid_ = 0;
  std::uint16_t port_ = 0;
};

}  // namespace ringside::app
