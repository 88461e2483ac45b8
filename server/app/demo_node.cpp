#include "app/demo_node.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <csignal>
#include <fstream>
#include <sstream>
#include <system_error>
#include <thread>
#include <vector>

namespace ringside::app {
namespace {

using namespace std::chrono_literals;

constexpr int kAttempts = 3;
constexpr auto kStartTimeout = 10s;
constexpr std::size_t kLogTail = 600;

[[noreturn]] void fail(const char* what) {
  throw std::system_error(errno, std::generic_category(), what);
}

std::string contents(const std::filesystem::path& path) {
  std::ostringstream text;
  text << std::ifstream(path).rdbuf();
  return text.str();
}

}  // namespace

std::uint16_t free_port(std::uint16_t preferred) {
  const int fd = ::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  if (fd < 0) fail("cannot open a socket");
  const int on = 1;
  ::setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  sockaddr_in address{};
  address.sin_family = AF_INET;
  address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
  address.sin_port = htons(preferred);
  socklen_t size = sizeof address;
  auto* generic = reinterpret_cast<sockaddr*>(&address);
  const bool bound = ::bind(fd, generic, size) == 0 && ::getsockname(fd, generic, &size) == 0;
  ::close(fd);
  if (bound) return ntohs(address.sin_port);
  if (preferred == 0) fail("cannot find a free port on 127.0.0.1");
  return free_port();
}

std::string find_redis_server() {
  const char* path = std::getenv("PATH");
  for (const char* name : {"redis-server", "valkey-server"}) {
    std::istringstream directories(path != nullptr ? path : "/usr/local/bin:/usr/bin");
    for (std::string directory; std::getline(directories, directory, ':');) {
      std::string program = std::filesystem::path(directory) / name;
      if (::access(program.c_str(), X_OK) == 0) return program;
    }
  }
  throw std::runtime_error(
      "the demo needs redis-server, which is not on PATH; install it (on Debian or Ubuntu: "
      "sudo apt-get install redis-server)");
}

DemoNode::DemoNode(const std::string& program, const std::filesystem::path& log) {
  // Another process may take the port between our look and the server's bind.
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    port_ = free_port();
    start(program, log);
    if (wait_until_ready(log)) return;
    stop();
  }
  const std::string text = contents(log);
  throw std::runtime_error(program + " did not start. Its log ends:\n" +
                           text.substr(text.size() - std::min(text.size(), kLogTail)));
}

void DemoNode::start(const std::string& program, const std::filesystem::path& log) {
  std::vector<std::string> words{
      program, "--port", std::to_string(port_), "--bind", "127.0.0.1", "--save", "", "--appendonly",
      "no",    "--dir",  log.parent_path()};
  std::vector<char*> arguments;
  for (std::string& word : words) arguments.push_back(word.data());
  arguments.push_back(nullptr);

  const int output = ::open(log.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
  if (output < 0) fail("cannot create a log file for redis-server");
  const pid_t parent = ::getpid();
  const pid_t child = ::fork();
  if (child == 0) {
    // The kernel ends the server even if the demo is killed outright.
    if (::prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || ::getppid() != parent) ::_exit(1);
    // Out of reach of Ctrl-C, so that the proxy can finish its requests first.
    ::setsid();
    ::dup2(output, STDOUT_FILENO);
    ::dup2(output, STDERR_FILENO);
    ::execv(program.c_str(), arguments.data());
    ::_exit(1);
  }
  ::close(output);
  if (child < 0) fail("cannot start redis-server");
  pid_ = child;
}

// The log is asked, not the port: whatever answers there might be another program.
bool DemoNode::wait_until_ready(const std::filesystem::path& log) {
  const auto deadline = std::chrono::steady_clock::now() + kStartTimeout;
  while (contents(log).find("Ready to accept connections") == std::string::npos) {
    if (::waitpid(pid_, nullptr, WNOHANG) != 0) pid_ = 0;
    if (pid_ == 0 || std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(5ms);
  }
  return true;
}

// SIGKILL, since the server holds nothing worth saving and the user may have frozen it.
void DemoNode::stop() {
  if (pid_ == 0) return;
  ::kill(pid_, SIGKILL);
  while (::waitpid(pid_, nullptr, 0) < 0 && errno == EINTR) {
  }
  pid_ = 0;
}

}  // namespace ringside::app
