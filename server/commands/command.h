// What the proxy knows about a command: its arity, where its keys are and how it is routed.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "resp/request.h"

namespace ringside::commands {

enum class Route : std::uint8_t {
  kKeys,       // to the owner of its keys
  kBlocking,   // the same, on a link of the client's own
  kScript,     // the same, once the node has the script or function
  kHome,       // to the home node
  kAllNodes,   // to every node, and the replies are merged
  kProxy,      // answered by the proxy, which may ask nodes
  kNoCluster,  // the error that a standalone Redis gives
  kRefused,    // it would administer a node
  kContainer,  // has subcommands, and does nothing itself
};

// What happens when its keys are on several nodes.
enum class Spread : std::uint8_t {
  kRefuse,
  kValues,  // split; each key's value goes back to its place
  kSum,     // split; the counts are added
  kPairs,   // split by key and value; every node must say OK
  kGather,  // the other keys are copied to the node of the first
  kSteps,   // a sequence of its own
};

// Where the keys are. `first`, `last` and `step` are as COMMAND gives them.
struct Keys {
  enum class Layout : std::uint8_t {
    kRange,
    kCounted,  // the range, then a count at `count_at` with that many keys after it
    kStreams,  // the first half of what follows STREAMS
    kSort,     // the range, then STORE's key
    kGeo,      // the range, then STORE's or STOREDIST's key, from the option at `count_at` on
  };

  std::int16_t first = 0;
  std::int16_t last = 0;
  std::int16_t step = 0;
  Layout layout = Layout::kRange;
  std::uint8_t count_at = 0;
};

enum Flag : std::uint8_t {
  kRead = 1,
  kWrite = 2,
  kLookup = 4,            // its strings count as hits and its nulls as misses
  kBeforeLogin = 8,       // allowed before AUTH
  kWhileSubscribed = 16,  // allowed to a RESP2 subscriber
  kNotQueued = 32,        // runs at once inside MULTI
  kChannels = 64,         // its keys are sharded channels, not data
  kTwoDatabases = 128,    // its last key may be in another database
};

struct Command {
  std::string_view name;  // lower case; a subcommand is "client|id"
  std::int16_t arity;     // negative: at least that many
  Route route;
  std::uint8_t flags = 0;
  Keys keys = {};
  Spread spread = Spread::kRefuse;
  std::uint16_t id = 0;  // 0 is shared by commands that are not in the table

  [[nodiscard]] bool has(Flag flag) const { return (flags & flag) != 0; }
  [[nodiscard]] bool may_write() const {
    return has(kWrite) || (route == Route::kScript && !has(kRead));
  }
  [[nodiscard]] bool has_one_key() const {
    return keys.first > 0 && keys.first == keys.last && keys.layout == Keys::Layout::kRange &&
           !has(kTwoDatabases);
  }
  [[nodiscard]] bool takes(std::size_t count) const {
    return arity > 0 ? count == static_cast<std::size_t>(arity)
                     : count >= static_cast<std::size_t>(-arity);
  }
};

// Every command, sorted by name. Row n has ID n + 1.
std::span<const Command> table();

// The command or subcommand that `args` names, in any case; null if there is none.
const Command* find(resp::Args args);

// By its full name, such as "get" or "client|id".
const Command* find(std::string_view name);

// Redis's replies to what find() does not know, and to a wrong number of arguments.
std::string unknown_error(resp::Args args);
std::string arity_error(std::string_view name);

}  // namespace ringside::commands
