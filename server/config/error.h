// Why a config was refused, as `file:line: cause; what to do`. It never holds a password.
#pragma once

#include <stdexcept>

namespace ringside::config {

class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

}  // namespace ringside::config
