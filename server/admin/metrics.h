// The Prometheus page. The workers' counters are summed here, when it is asked for.
#pragma once

#include <string>

#include "admin/subject.h"

namespace ringside::admin {

std::string render_metrics(const Subject& subject);

}  // namespace ringside::admin
