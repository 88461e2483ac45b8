// Says when a set of files has changed and settled, however it was changed: edited in place,
// renamed over, swapped behind a symlink, deleted or created. Lives on the main loop.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "net/main_loop.h"

namespace ringside::net {

class FileWatcher {
 public:
  // `on_change` is called once for files that change together, and may call watch().
  FileWatcher(MainLoop& loop, std::function<void()> on_change);
  FileWatcher(const FileWatcher&) = delete;
  FileWatcher& operator=(const FileWatcher&) = delete;

  // Replaces the set. A new path is compared with what it holds now; one that was already in the
  // set keeps its state, so no change to it is lost.
  void watch(std::vector<std::string> paths);

 private:
  class Impl;
  std::shared_ptr<Impl> impl_;
};

}  // namespace ringside::net
