#include "config/file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>

#include "config/config.h"
#include "config/error.h"

namespace ringside::config {
namespace {

struct OpenFile {
  int fd;
  ~OpenFile() {
    if (fd >= 0) ::close(fd);
  }
};

[[noreturn]] void fail_with_errno() { throw Error(std::generic_category().message(errno)); }

}  // namespace

std::string read_file(const std::string& path) {
  // Without O_NONBLOCK, opening a FIFO waits for a writer.
  const OpenFile file{::open(path.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC | O_NOCTTY)};
  struct stat status {};
  if (file.fd < 0 || ::fstat(file.fd, &status) != 0) fail_with_errno();
  if (S_ISDIR(status.st_mode)) throw Error("it is a directory; name a file");
  if (!S_ISREG(status.st_mode)) throw Error("it is not a regular file; save it to one first");

  std::string bytes;
  char block[16384];
  while (const ssize_t size = ::read(file.fd, block, sizeof block)) {
    if (size < 0 && errno == EINTR) continue;
    if (size < 0) fail_with_errno();
    bytes.append(block, static_cast<std::size_t>(size));
    if (bytes.size() > kMaxFileSize) throw Error("it is larger than 4 MiB; is it the right file?");
  }
  return bytes;
}

}  // namespace ringside::config
