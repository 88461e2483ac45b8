// One worker's queue of keys that have been written and must be copied. Each source node has one
// batch under way; what is written meanwhile goes into the next, each key once.
#pragma once

#include <list>
#include <map>
#include <memory>
#include <string>

#include "replication/copier.h"

namespace ringside::replication {

// Hears how a key's copies went.
class CopyWaiter {
 public:
  // `errors` has an entry for each owner after the first, as Copier gives it.
  virtual void on_copied(const std::vector<std::string>& errors) = 0;

 protected:
  ~CopyWaiter() = default;
};

class Replicator {
 public:
  explicit Replicator(routing::Router& router);

  // Call once the write has run. `waiter` hears later.
  void copy(std::uint32_t db, std::string_view key, CopyWaiter& waiter);

  // Whether the key's copies may be behind a write through this worker.
  [[nodiscard]] bool is_behind(std::uint32_t db, std::string_view key) const;

 private:
  using Keys = std::map<std::string, std::vector<CopyWaiter*>, std::less<>>;
  struct Lane {
    Keys waiting;
    Keys sent;
    Task<Done> task;
  };

  void start_batches();
  Task<Done> send(Lane& lane, std::uint32_t db);

  routing::Router& router_;
  Copier copier_;
  std::map<std::pair<NodeIndex, std::uint32_t>, Lane> lanes_;
  Job start_job_;
};

}  // namespace ringside::replication
