// The names of what the proxy itself keeps on the nodes. Clients never see them.
#pragma once

#include <string_view>

namespace ringside {

constexpr std::string_view kReservedPrefix = "__ringside__";

constexpr bool is_reserved(std::string_view name) { return name.starts_with(kReservedPrefix); }

}  // namespace ringside
