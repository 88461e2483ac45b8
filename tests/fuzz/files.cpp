// Stands in for config/file.cpp, so that no path that a fuzzer makes up is opened.
#include "config/error.h"
#include "config/file.h"

namespace ringside::config {

std::string read_file(const std::string& path) {
  if (path.ends_with("/empty")) return "";
  if (path.ends_with("/secret")) return "\x7f\x7f what the file holds\n";
  throw Error("No such file or directory");
}

}  // namespace ringside::config
