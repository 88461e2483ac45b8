// The files of admin/page, which page/embed.cmake builds into the program.
#pragma once

#include <string_view>

namespace ringside::admin {

// Empty if there is no such file.
std::string_view page_file(std::string_view name);

}  // namespace ringside::admin
