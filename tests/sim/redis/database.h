// One database of the model Redis: its keys, their expiry, and who watches them.
#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <set>
#include <string>
#include <variant>
#include <vector>

namespace ringside::sim::redis {

using Set = std::set<std::string, std::less<>>;
using List = std::deque<std::string>;
using Hash = std::map<std::string, std::string, std::less<>>;
using Millis = std::int64_t;  // since 1970

struct Entry {
  std::variant<std::string, Set, List, Hash> value;
  Millis expires_at = 0;  // 0: never

  // A key still lives in its last millisecond, when PTTL gives 0.
  [[nodiscard]] bool expired(Millis now) const { return expires_at != 0 && now > expires_at; }
};
using Entries = std::map<std::string, Entry, std::less<>>;

class Database {
 public:
  // As in Redis, an expired key stays until it is looked up or collected.
  Entry* find(std::string_view key, Millis now);
  bool erase(std::string_view key, Millis now);
  void put(std::string_view key, Entry entry);
  void flush();

  // True if keys are left that will expire.
  bool collect_expired(Millis now);

  // After any change to a key.
  void touch(std::string_view key);

  void watch(std::int64_t client, std::string_view key, Millis now);
  // True if a key that the client watched has changed or expired since.
  bool unwatch(std::int64_t client, Millis now);

  Entries entries;
  std::function<void(std::string_view key)> on_touch;

 private:
  struct Watch {
    std::int64_t client;
    std::string key;
    bool was_expired;
    bool tripped;
  };

  [[nodiscard]] bool holds_expired(std::string_view key, Millis now) const;

  std::vector<Watch> watches_;
};

}  // namespace ringside::sim::redis
