#include "memory.h"

namespace n1n2::sbi::detail {

void Memory::Table::erase(const Index& index, Key key) {
  const auto found = index.find(key);
  if (found == index.end()) return;
  const auto entry = found->second;
  by_key.erase(entry->key);
  if (const std::optional<Key> owner = entry->owner) by_owner.erase(*owner);
  entries.erase(entry);
}

void Memory::put(Topic topic, Key key, std::string text, std::optional<Key> owner) {
  const std::scoped_lock lock(mutex_);
  Table& kept = table(topic);
  kept.erase(kept.by_key, key);
  if (owner) kept.erase(kept.by_owner, *owner);
  if (kept.entries.size() == max_entries_) kept.erase(kept.by_key, kept.entries.front().key);
  const auto entry = kept.entries.insert(kept.entries.end(), {key, owner, std::move(text)});
  kept.by_key[key] = entry;
  if (owner) kept.by_owner[*owner] = entry;
}

std::optional<std::string> Memory::get(Topic topic, Key key) {
  const std::scoped_lock lock(mutex_);
  Table& kept = table(topic);
  const auto found = kept.by_key.find(key);
  if (found == kept.by_key.end()) return {};
  kept.entries.splice(kept.entries.end(), kept.entries, found->second);
  return found->second->text;
}

void Memory::erase(Topic topic, Key key) {
  const std::scoped_lock lock(mutex_);
  table(topic).erase(table(topic).by_key, key);
}

void Memory::erase_owned(Topic topic, Key owner) {
  const std::scoped_lock lock(mutex_);
  table(topic).erase(table(topic).by_owner, owner);
}

std::size_t Memory::size() const {
  const std::scoped_lock lock(mutex_);
  std::size_t count = 0;
  for (const Table& each : tables_) count += each.entries.size();
  return count;
}

}  // namespace n1n2::sbi::detail
