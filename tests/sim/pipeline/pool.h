// A proxy over some nodes, and the faults and edits that can befall them.
#pragma once

#include <deque>

#include "proxy.h"
#include "redis/node.h"

namespace ringside::sim {

class Pool {
 public:
  static constexpr Duration kRequestTimeout = std::chrono::milliseconds(40);
  static constexpr const char* kClientHost = "application";

  // The seed decides how many nodes are in the ring and how many workers there are.
  Pool(World& world, Duration request_timeout);

  // One fault, chosen at random. One that lasts ends by itself.
  void strike();
  // Ends every fault.
  void heal();

  // Adds, removes or reweights a node. With `nodes_return`, one that was removed may come back.
  void change_ring(bool nodes_return);
  // Gives the proxy a new ring and new settings that leave every key where it is.
  void change_nothing_that_matters();

  std::deque<redis::Node> nodes;
  Proxy proxy;

 private:
  void later(std::function<void()> cure);

  World& world_;
  std::vector<std::string> outsiders_;  // nodes that may join
  bool healed_ = false;
};

}  // namespace ringside::sim
