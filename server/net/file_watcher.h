// Says when a set of files has changed and settled, however it was changed: edited in place,
// renamed over, swapped behind a symlink, deleted or created. Lives on the main loop.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "net/main_loop.h"

namespace ringside::net {

class FileWatcher {
 public:
  // `on_change` is called once for files that change together, and may call watch().
  FileWatcher(MainLoop& loop, std::function<void()> on_change);
  FileWatcher(const FileWatcher&) = delete;
  FileWatcher& operator=(const FileWatcher&) = delete;

  // Replaces the set. A new path is compared with the content given, which is what the caller read
  // there; one that was already in the set keeps its state. So no change to either is lost.
  void watch(const std::map<std::string, std::string>& contents);

 private:
  class Impl;
  std::shared_ptr<Impl> impl_;
};

}  // namespace ringside::net
