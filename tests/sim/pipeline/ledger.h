// Sets what clients asked and were told against what the nodes ran. It assumes nothing about where
// a key lives, so it holds across ring changes that move no data.
#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <string>
#include <unordered_map>
#include <unordered_set>
#include <utility>
#include <vector>

#include "resp/request.h"

namespace ringside::sim {

using Words = std::vector<std::string>;

class Ledger {
 public:
  // The proxy's count of merged reads, which starts again in each of its lives.
  void note_merges(std::uint32_t life, std::uint64_t count) {
    merged_reads_ += count - std::exchange(merges_by_life_[life], count);
  }

  struct Origin {
    std::uint32_t worker;  // a restarted proxy's workers are new ones
    std::uint32_t connection;
  };

  std::uint32_t new_connection() { return ++connections_; }

  // A value that names the next request, for its SET, MSET or ECHO.
  [[nodiscard]] std::string fresh_value(std::size_t padding) const;

  // Gives the request's number.
  std::size_t sent(Origin origin, const Words& args);
  // The reply must be a node's failure, or one that the nodes gave to a request like this one.
  void answered(std::size_t number, std::string_view reply);

  // No node may run a write twice, or a connection's writes out of order. Nor may it run one that
  // had failed after a later write to the same key from the same worker.
  void ran(const std::string& node, resp::Args args, std::string_view reply);

 private:
  struct Request {
    Origin origin;
    Words args;
    std::size_t failed_before = SIZE_MAX;  // the first request sent after its failure was seen
  };

  void note_write(const std::string& node, std::string_view key, std::string_view value);
  [[nodiscard]] bool explains(std::size_t number, std::string_view reply);
  [[nodiscard]] std::string describe(std::size_t number) const;

  std::uint32_t connections_ = 0;
  std::deque<Request> requests_;
  // What has been asked and not yet run, and what has been given and not yet received, by key.
  std::unordered_map<std::string, int> unrun_;
  std::unordered_map<std::string, int> unclaimed_;
  std::unordered_set<std::string> reads_;
  std::uint64_t repeated_reads_ = 0;
  std::uint64_t merged_reads_ = 0;
  std::unordered_map<std::uint32_t, std::uint64_t> merges_by_life_;
  std::map<std::pair<std::string, std::uint32_t>, std::size_t> latest_of_connection_;
  std::map<std::pair<std::string, std::uint32_t>, std::size_t> latest_of_worker_;
};

}  // namespace ringside::sim
