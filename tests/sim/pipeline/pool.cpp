#include "pipeline/pool.h"

#include <algorithm>

namespace ringside::sim {
namespace {

constexpr std::size_t kNodes = 6;

std::string node_name(std::size_t index) { return "node" + std::to_string(index); }

config::Config first_config(Random& random, Duration request_timeout) {
  std::vector<std::string> names(random.between(2, 4));
  for (std::size_t i = 0; i < names.size(); ++i) names[i] = node_name(i);
  config::Config config = config_for(names);
  config.workers = random.between(1, 2);
  config.coordination.kind = config::Coordination::Kind::kNone;
  config.timeouts.request = request_timeout;
  config.timeouts.connect = request_timeout / 2;
  return config;
}

}  // namespace

Pool::Pool(World& world, Duration request_timeout)
    : proxy(world, "proxy", first_config(world.random, request_timeout)), world_(world) {
  for (std::size_t i = 0; i < kNodes; ++i) {
    nodes.emplace_back(world, node_name(i));
    if (i >= proxy.config().nodes.size()) outsiders_.push_back(node_name(i));
  }
}

void Pool::later(std::function<void()> cure) {
  world_.after(world_.random.up_to(kRequestTimeout * 3), [this, cure = std::move(cure)] {
    if (!healed_) cure();
  });
}

void Pool::strike() {
  Random& random = world_.random;
  Network& network = world_.network;
  const std::string name = random.pick(proxy.config().nodes).name;
  redis::Node& node = *std::ranges::find(nodes, name, &redis::Node::host);
  const auto cut_off = [&](const std::string& host) {
    network.partition(proxy.host(), host);
    later([this, host] { world_.network.heal(proxy.host(), host); });
  };
  const std::uint64_t roll = random.below(100);
  if (roll < 25) {
    network.drop_any_connection();
  } else if (roll < 50) {
    cut_off(name);
  } else if (roll < 55) {
    cut_off(kClientHost);
  } else if (roll < 75) {
    node.freeze();
    later([&node] { node.thaw(); });
  } else if (roll < 80) {
    node.save();
  } else if (roll < 90) {
    node.crash();
    later([&node] { node.restart_from_snapshot(); });
  } else if (roll < 97) {
    proxy.pause();
    later([this] { proxy.resume(); });
  } else {
    proxy.crash();
    later([this] {
      if (!proxy.running()) proxy.restart();
    });
  }
}

void Pool::heal() {
  healed_ = true;
  world_.network.weather.refuse_one_in = world_.network.weather.stall_one_in = 0;
  world_.network.heal_all();
  for (redis::Node& node : nodes) {
    if (!node.running()) node.restart_empty();
    node.thaw();
  }
  if (!proxy.running()) proxy.restart();
  proxy.resume();
}

void Pool::change_ring(bool nodes_return) {
  Random& random = world_.random;
  config::Config config = proxy.config();
  std::vector<std::string> names;
  for (const config::Node& node : config.nodes) names.push_back(node.name);
  const auto take_any = [&](std::vector<std::string>& from) {
    std::string name = random.pick(from);
    std::erase(from, name);
    return name;
  };
  if (random.one_in(2) && !outsiders_.empty()) {
    names.push_back(take_any(outsiders_));
  } else if (random.one_in(2) && names.size() > 1) {
    const std::string name = take_any(names);
    if (nodes_return) outsiders_.push_back(name);
  }
  const config::Config placed = config_for(names);
  config.nodes = placed.nodes;
  config.ring = placed.ring;
  random.pick(config.ring.members).weight = static_cast<double>(random.between(1, 3));
  proxy.reload(std::move(config));
}

void Pool::change_nothing_that_matters() {
  config::Config config = proxy.config();
  config.timeouts.request += std::chrono::milliseconds(1);
  const std::string prefix = "unused" + std::to_string(config.ring.pins.size());
  config.ring.pins.push_back({std::nullopt, prefix, config.nodes[0].name});
  proxy.reload(std::move(config));
}

}  // namespace ringside::sim
