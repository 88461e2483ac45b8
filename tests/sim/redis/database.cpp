#include "redis/database.h"

#include <algorithm>
#include <utility>

namespace ringside::sim::redis {

Entry* Database::find(std::string_view key, Millis now) {
  const auto found = entries.find(key);
  if (found == entries.end()) return nullptr;
  if (!found->second.expired(now)) return &found->second;
  const auto removed = entries.extract(found);
  touch(removed.key());
  return nullptr;
}

bool Database::erase(std::string_view key, Millis now) {
  if (find(key, now) == nullptr) return false;
  const auto removed = entries.extract(entries.find(key));
  touch(removed.key());
  return true;
}

void Database::put(std::string_view key, Entry entry) {
  entries.insert_or_assign(std::string(key), std::move(entry));
  touch(key);
}

void Database::flush() {
  for (const auto& [key, entry] : std::exchange(entries, {})) touch(key);
}

bool Database::collect_expired(Millis now) {
  bool more = false;
  for (auto next = entries.begin(); next != entries.end();) {
    const auto& [key, entry] = *next++;
    if (entry.expires_at != 0 && find(key, now) != nullptr) more = true;
  }
  return more;
}

void Database::touch(std::string_view key) {
  if (on_touch) on_touch(key);
  for (Watch& watch : watches_) {
    if (watch.key != key) continue;
    if (!watch.was_expired) {
      watch.tripped = true;
    } else if (entries.contains(key)) {
      return;  // Redis 7.0 misses a write that replaces an expired key without looking it up
    }
    watch.was_expired = false;
  }
}

bool Database::holds_expired(std::string_view key, Millis now) const {
  const auto found = entries.find(key);
  return found != entries.end() && found->second.expired(now);
}

void Database::watch(std::int64_t client, std::string_view key, Millis now) {
  const auto same = [&](const Watch& watch) { return watch.client == client && watch.key == key; };
  if (std::ranges::any_of(watches_, same)) return;
  watches_.push_back({client, std::string(key), holds_expired(key, now), false});
}

bool Database::unwatch(std::int64_t client, Millis now) {
  const bool changed = std::ranges::any_of(watches_, [&](const Watch& watch) {
    return watch.client == client &&
           (watch.tripped || (!watch.was_expired && holds_expired(watch.key, now)));
  });
  std::erase_if(watches_, [&](const Watch& watch) { return watch.client == client; });
  return changed;
}

}  // namespace ringside::sim::redis
