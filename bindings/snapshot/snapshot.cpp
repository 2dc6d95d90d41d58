// Between a machine's records and the entries of a snapshot. What to make of them is for the role.
#include <algorithm>

#include <n1n2/protobuf.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/snapshot.h>

#include "envelope.h"

namespace n1n2::snapshot {
namespace {

using Table = fsm::Persistence::Table;
using Write = std::function<bool(ByteSpan)>;

Error no_snapshots() { return Error(ErrorCode::unsupported, "this machine has no snapshots"); }

Status write_snapshot(const fsm::Machine& machine, fsm::Time now, const Opt<Supi>& ue,
                      const Write& write) {
  const fsm::Persistence* role = machine.persistence();
  if (role == nullptr) return no_snapshots();
  const std::vector<Table> tables = role->tables_of(machine);
  std::vector<Text> names;
  names.reserve(tables.size());
  for (const Table& table : tables) names.emplace_back(std::string_view(table.type->name));
  const fsm::saved::Origin origin = role->origin_of(machine, now);
  const fsm::saved::Header header = {.role = role->role(),
                                     .ue = ue,
                                     .saved_at = origin.saved_at,
                                     .epoch = origin.epoch,
                                     .settings = origin.settings,
                                     .types = List<Text>(names.data(), names.size())};

  detail::Writer writer(header, write);
  const auto add = [&](reflect::Ref record) {
    const auto table = std::ranges::find(tables, &record.type(), &Table::type);
    if (table == tables.end())
      return writer.fail(Error(ErrorCode::unsupported, "the role has no table for a record"));
    writer.add(static_cast<std::uint32_t>(table - tables.begin()), record);
  };
  if (!ue) {
    machine.save(add);
  } else if (const Status shown = role->save_ue(machine, *ue, add); !shown) {
    return shown;
  }
  return writer.finish();
}

Result<std::vector<std::uint8_t>> gather(const fsm::Machine& machine, fsm::Time now,
                                         const Opt<Supi>& ue) {
  std::vector<std::uint8_t> bytes;
  const Status written = write_snapshot(machine, now, ue, [&](ByteSpan piece) {
    bytes.insert(bytes.end(), piece.begin(), piece.end());
    return true;
  });
  if (!written) return written.error();
  return bytes;
}

Result<const reflect::Type*> type_of(const fsm::saved::Entry& entry, List<Text> names,
                                     std::span<const Table> tables) {
  if (entry.type >= names.size())
    return Error(ErrorCode::malformed, "an entry's type is not in the header");
  for (const Table& table : tables) {
    if (names[entry.type].view() == table.type->name) return table.type;
  }
  return Error(ErrorCode::unsupported,
               "the snapshot has a record of a later release, or of a feature that is not added");
}

Status read_records(const detail::Envelope& envelope, std::span<const Table> tables,
                    const std::function<Status(reflect::Mut)>& take) {
  HeapArena arena;
  Pool pool;
  return envelope.each_entry([&](const fsm::saved::Entry& entry) -> Status {
    const Result<const reflect::Type*> type = type_of(entry, envelope.header.types, tables);
    if (!type) return type.error();
    arena.reset();
    const Result<reflect::Mut> record = reflect::Mut::make(**type, arena, &pool);
    if (!record) return record.error();
    Status taken = protobuf::read_into(entry.value, *record, arena, {.pool = &pool});
    if (!taken) return taken;
    taken = take(*record);
    reflect::release(**type, record->address(), pool);
    return taken;
  });
}

}  // namespace

Result<std::vector<std::uint8_t>> save(const fsm::Machine& machine, fsm::Time now) {
  return gather(machine, now, {});
}

Status save(const fsm::Machine& machine, fsm::Time now, const Write& write) {
  return write_snapshot(machine, now, {}, write);
}

Result<std::vector<std::uint8_t>> save_ue(const fsm::Machine& machine, fsm::Time now,
                                          const Supi& supi) {
  return gather(machine, now, supi);
}

Status restore(fsm::Machine& machine, fsm::Time now, ByteSpan snapshot, const Options& options,
               fsm::Outbox& outbox) {
  const fsm::Persistence* role = machine.persistence();
  if (role == nullptr) return no_snapshots();
  HeapArena arena;
  const Result<detail::Envelope> envelope = detail::Envelope::open(snapshot, arena);
  if (!envelope) return envelope.error();
  const fsm::saved::Header& header = envelope->header;
  if (header.role.view() != role->role())
    return Error(ErrorCode::invalid_argument, "the snapshot is of another role");
  const auto records = [&](const std::function<Status(reflect::Mut)>& take) {
    return read_records(*envelope, role->tables_of(machine), take);
  };
  return role->restore(machine, now, {header.ue, header.saved_at, header.epoch, header.settings},
                       records, options, outbox);
}

Result<Info> inspect(ByteSpan snapshot) {
  HeapArena arena;
  const Result<detail::Envelope> envelope = detail::Envelope::open(snapshot, arena);
  if (!envelope) return envelope.error();
  const fsm::saved::Header& header = envelope->header;
  return Info{.format_version = envelope->version,
              .role = std::string(header.role.view()),
              .ue = header.ue,
              .saved_at = header.saved_at,
              .epoch = header.epoch,
              .records = envelope->entry_count};
}

}  // namespace n1n2::snapshot
