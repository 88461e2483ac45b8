// The body of /api/status, which the status page and `ringside status` both show.
#pragma once

#include "admin/subject.h"

namespace ringside::admin {

std::string render_status(const Subject& subject);

}  // namespace ringside::admin
