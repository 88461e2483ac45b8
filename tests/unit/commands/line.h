// A command written as one line, scanned as a client's would be and looked up in the table.
#pragma once

#include <stdexcept>
#include <string>

#include "commands/command.h"
#include "resp/request_scanner.h"

namespace ringside::commands {

class Line {
 public:
  explicit Line(const std::string& text) {
    if (resp::RequestScanner().scan(text + "\n", {}, scanned_) !=
        resp::RequestScanner::Result::kRequest) {
      throw std::invalid_argument(text);
    }
  }
  Line(const Line&) = delete;
  Line& operator=(const Line&) = delete;

  [[nodiscard]] resp::Args args() const { return scanned_.request.args; }
  [[nodiscard]] std::string bytes() const { return std::string(scanned_.request.bytes); }
  [[nodiscard]] const Command& command() const { return *find(args()); }

 private:
  resp::Scanned scanned_;
};

}  // namespace ringside::commands
