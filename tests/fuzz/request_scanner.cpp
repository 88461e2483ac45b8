// A client's bytes give the same requests and the same error however they are split, and what is
// forwarded is exactly the arguments, encoded afresh. The first byte picks the limits.
#include "resp/request_scanner.h"

#include <string>

#include "fuzz/fuzz.h"
#include "resp/writer.h"

namespace ringside::fuzz {
namespace {

using Result = resp::RequestScanner::Result;

struct Outcome {
  std::vector<std::string> requests;
  std::size_t taken = 0;
  std::string error;

  bool operator==(const Outcome&) const = default;
};

Outcome scan_in_pieces(std::string_view input, std::size_t piece,
                       const resp::RequestLimits& limits) {
  Outcome outcome;
  resp::RequestScanner scanner;
  resp::Scanned scanned;
  for (std::size_t arrived = 0; arrived < input.size();) {
    arrived = std::min(arrived + piece, input.size());
    const Exact buffer(input.substr(outcome.taken, arrived - outcome.taken));
    for (std::string_view rest = buffer.view(); !rest.empty(); rest.remove_prefix(scanned.size)) {
      const Result result = scanner.scan(rest, limits, scanned);
      if (result == Result::kIncomplete) break;
      if (result == Result::kError) {
        outcome.error = scanned.error;
        REQUIRE(!outcome.error.empty());
        return outcome;
      }
      REQUIRE(scanned.size > 0 && scanned.size <= rest.size());
      outcome.taken += scanned.size;
      const resp::Request& request = scanned.request;
      if (request.args.empty()) continue;
      REQUIRE(request.bytes == resp::command(request.args));
      REQUIRE(request.bytes.size() <= limits.size + 2);
      REQUIRE(request.args.size() <= (limits.logged_in ? limits.arguments : 10));
      outcome.requests.emplace_back(request.bytes);
    }
  }
  return outcome;
}

}  // namespace

void check(std::string_view input) {
  if (input.empty()) return;
  resp::RequestLimits limits;
  limits.logged_in = (input[0] & 1) == 0;
  if ((input[0] & 2) != 0) limits.size = 64;
  if ((input[0] & 4) != 0) limits.arguments = 16;
  input.remove_prefix(1);
  const Outcome whole = scan_in_pieces(input, input.size(), limits);
  REQUIRE(whole == scan_in_pieces(input, piece_size(input), limits));
  REQUIRE(whole == scan_in_pieces(input, piece_size(input) + 6, limits));
}

}  // namespace ringside::fuzz
