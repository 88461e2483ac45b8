// How a command of the model is written. Each family of commands has a file and a table of its own.
#pragma once

#include <span>

#include "redis/server.h"

namespace ringside::sim::redis {

// Thrown to end a command with an error reply. The message starts with its code.
struct Refusal {
  std::string message;
};

constexpr const char* kSyntaxError = "ERR syntax error";
constexpr const char* kOutOfMemory = "OOM command not allowed when used memory > 'maxmemory'.";

std::int64_t to_integer(std::string_view text);

// Fails the test, and refuses the command.
[[noreturn]] void not_modelled(std::string_view what);

struct Call {
  Server& server;
  Client& client;
  resp::Args args;

  [[nodiscard]] Database& db() const { return server.databases[client.db]; }
  [[nodiscard]] Entry* entry(std::string_view key) const { return db().find(key, server.now); }
  [[nodiscard]] std::string null() const { return resp::null(client.protocol); }

  // The value of the first key, which must be of this type; null if there is none.
  template <typename T>
  [[nodiscard]] T* find() const {
    Entry* found = entry(args[1]);
    if (found == nullptr) return nullptr;
    if (T* value = std::get_if<T>(&found->value)) return value;
    throw Refusal{"WRONGTYPE Operation against a key holding the wrong kind of value"};
  }

  // The same, made empty if there is none. The caller touches the key.
  template <typename T>
  [[nodiscard]] T& find_or_add() const {
    if (T* value = find<T>()) return *value;
    return db().entries[std::string(args[1])].value.emplace<T>();
  }
};

enum Flag : std::uint8_t {
  kWrites = 1,
  kNeedsMemory = 2,  // refused by a full server
  kNotQueued = 4,
  kNotInScripts = 8,
  kGrows = kWrites | kNeedsMemory,
};

struct Command {
  std::string_view name;  // lower case; a subcommand is "client|id"
  int arity;
  std::uint8_t flags;
  std::string (*run)(const Call&);

  [[nodiscard]] bool takes(std::size_t count) const {
    return arity > 0 ? static_cast<int>(count) == arity : static_cast<int>(count) >= -arity;
  }
};

std::span<const Command> value_commands();
std::span<const Command> key_commands();
std::span<const Command> connection_commands();
std::span<const Command> script_commands();

// Null if Redis has no such command.
const Command* find_command(resp::Args args);

// Runs a command that has passed its checks.
std::string run(const Command& command, const Call& call);

// Whether an EVAL's shebang has a full server refuse it outright.
bool script_needs_memory(std::string_view text);

// With `*`, `?` and backslashes.
bool matches(std::string_view pattern, std::string_view text);

template <typename Strings>
std::string bulks(const Strings& strings) {
  std::string out = resp::array(strings.size());
  for (const auto& string : strings) resp::put_bulk(out, string);
  return out;
}

inline std::string ok() { return std::string(resp::kOk); }

}  // namespace ringside::sim::redis
