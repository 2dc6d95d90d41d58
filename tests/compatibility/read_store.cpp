// Takes the UEs with a 5G-TMSI from a Redis as an instance would, and prints each record as JSON.
#include <algorithm>
#include <iostream>
#include <iterator>
#include <string>

#include <n1n2/amf/records.h>
#include <n1n2/json.h>
#include <n1n2/protobuf.h>
#include <n1n2/smf/records.h>
#include <n1n2/store/redis.h>

namespace {

using namespace n1n2;

int report(const std::string& reason) {
  std::cerr << reason << '\n';
  return 1;
}

template <class T>
std::string as_json(const std::string& part) {
  HeapArena arena;
  const Result<T> record =
      protobuf::read<T>({reinterpret_cast<const std::uint8_t*>(part.data()), part.size()}, arena);
  return record ? json::write(*record, {.secrets = true}) : record.error().message();
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) return report("usage: read_store SOCKET");
  const auto redis = store::make_redis({.socket = argv[1], .timeout = fsm::minutes(5)});
  const store::Membership member = redis->join(0, 1);
  if (member.fault) return report(member.fault->reason);

  // The keys may be years old, and must not be swept away.
  store::Batch batch = {
      .start = member.start, .number = 1, .orphan_lifetime = fsm::minutes(50'000'000)};
  std::ranges::copy_if(member.names, std::back_inserter(batch.reads),
                       [](const std::string& name) { return name.starts_with("tmsi:"); });
  std::ranges::sort(batch.reads);
  const store::Answer named = redis->apply(batch);
  if (named.fault) return report(named.fault->reason);

  batch.number = 2;
  for (const store::StoredUe& ue : named.reads) batch.takes.push_back(ue.supi);
  const store::Answer taken = redis->apply(batch);
  if (taken.fault) return report(taken.fault->reason);
  for (const store::StoredUe& ue : taken.takes) {
    for (std::size_t i = 0; i < ue.parts.size(); ++i) {
      const auto read = i == 0 ? as_json<amf::UeRecord> : as_json<smf::SessionRecord>;
      if (!ue.parts[i].empty()) std::cout << read(ue.parts[i]) << '\n';
    }
  }
}
