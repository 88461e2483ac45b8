// Reads the config file and the files that it names, refusing any that could block or fill memory.
#pragma once

#include <string>

namespace ringside::config {

// The bytes of a regular file of at most 4 MiB. Throws Error with the cause alone.
std::string read_file(const std::string& path);

}  // namespace ringside::config
