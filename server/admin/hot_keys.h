// The body of /api/hot-keys: all workers' findings, merged.
#pragma once

#include "admin/subject.h"

namespace ringside::admin {

std::string render_hot_keys(const Subject& subject);

}  // namespace ringside::admin
