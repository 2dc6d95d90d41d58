#include "rewriter.h"

#include <map>

#include <n1n2/fsm/services.h>
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>
#include <n1n2/ngap.h>
#include <n1n2/protobuf.h>
#include <n1n2/reflect.h>
#include <n1n2/s1ap.h>
#include <n1n2/snapshot.h>
#include <n1n2/snapshot/detail/records.h>

#include "player.h"
#include "recording.h"
#include "sim/describe.h"
#include "support/editor.h"

namespace n1n2::fuzz {
namespace {

using reflect::Kind;
using reflect::Mut;
using reflect::Ref;
using reflect::Type;
using reflect::type_of;

constexpr fsm::Tick tick;
/// The testbeds' nodes and links have numbers up to about this.
constexpr std::uint32_t last_peer = 12;

/// By N2SmInfoType.
constexpr const char* transfer_names[] = {"PduSessionResourceSetupRequestTransfer",
                                          "PduSessionResourceSetupResponseTransfer",
                                          "PduSessionResourceSetupUnsuccessfulTransfer",
                                          "PduSessionResourceReleaseCommandTransfer",
                                          "PduSessionResourceReleaseResponseTransfer",
                                          "PduSessionResourceModifyRequestTransfer",
                                          "PduSessionResourceModifyResponseTransfer",
                                          "PduSessionResourceModifyUnsuccessfulTransfer",
                                          "PduSessionResourceNotifyTransfer",
                                          "PduSessionResourceNotifyReleasedTransfer",
                                          "PathSwitchRequestTransfer",
                                          "PathSwitchRequestSetupFailedTransfer",
                                          "PathSwitchRequestAcknowledgeTransfer",
                                          "PathSwitchRequestUnsuccessfulTransfer",
                                          "HandoverRequiredTransfer",
                                          "HandoverCommandTransfer",
                                          "HandoverPreparationUnsuccessfulTransfer",
                                          "HandoverRequestAcknowledgeTransfer",
                                          "HandoverResourceAllocationUnsuccessfulTransfer"};

const Type& some_transfer(services::N2SmInfo& info, Dice& dice) {
  static const std::vector<const Type*> types = [] {
    std::vector<const Type*> found;
    for (const char* name : transfer_names) found.push_back(ngap::protocol.find_type(name));
    return found;
  }();
  if (static_cast<std::size_t>(info.type) >= types.size() || dice.one_in(3))
    info.type = static_cast<services::N2SmInfoType>(dice.below(types.size()));
  return *types[static_cast<std::size_t>(info.type)];
}

/// What can be given to a role: its commands, and those triggers of its rows that come from
/// outside.
struct Repertoire {
  explicit Repertoire(const catalog::Role& role) {
    for (const fsm::Procedure* procedure : procedures_of(role)) {
      for (const fsm::Row& row : procedure->rows) {
        const bool is_signal = std::ranges::count(role.contexts->types, row.trigger) != 0;
        if (row.trigger->family == nullptr || is_signal) continue;
        const Type* family = row.trigger->family;
        const bool is_nas = family == nas5gs::protocol.pdu || family == naseps::protocol.pdu;
        (is_nas ? nas : others).push_back(row.trigger);
      }
    }
    for (const Type* type : role.records->types) {
      if (type->family == &type_of<fsm::Input>()) others.push_back(type);
    }
  }

  std::vector<const Type*> nas;
  std::vector<const Type*> others;
};

/// The octets in a value that hold an encoded message.
struct Payloads {
  void collect(Mut value, bool is_nas = false) {
    const Ref old = value;
    if (&old.type() == &type_of<services::N2SmInfo>()) {
      transfers.push_back(static_cast<services::N2SmInfo*>(value.address()));
    } else if (old.kind() == Kind::octets || old.kind() == Kind::encoded) {
      if (is_nas || old.type().foreign != nullptr) nas.push_back(value);
    } else if (old.kind() == Kind::family && old.content()) {
      collect(*value.content(old.content().type()));
    } else if (old.kind() == Kind::list && value.resize(old.size())) {
      for (std::size_t i = 0; i < old.size(); ++i) collect(value.element(i), is_nas);
    } else {
      for (const reflect::Field& field : old.type().fields) {
        const std::string_view name = field.name;
        if (!old.member(field)) continue;
        collect(*value.member(field), name == "nas" || name == "n1_sm_message" ||
                                          name == "registration_request" || name == "message");
      }
    }
  }

  std::vector<Mut> nas;
  std::vector<services::N2SmInfo*> transfers;
};

class Rewriter {
 public:
  Rewriter(const Script& script, Mutagen& mutagen, Arena& arena)
      : script_(script),
        role_(**catalog::find_role(script.role.view())),
        wiring_(role_, script.config),
        events_(script.events.begin(), script.events.end()),
        mutagen_(mutagen),
        arena_(arena) {
    static std::map<const catalog::Role*, Repertoire> repertoires;
    repertoire_ = &repertoires.try_emplace(&role_, role_).first->second;
  }

  void change_events() {
    switch (mutagen_.below(20)) {
      case 0: return drop();
      case 1: return move();
      case 2: return insert(1, some_event());
      case 3:
      case 4:
      case 5: return insert(mutagen_.one_in(2) ? 1 : 1 + mutagen_.below(6), {.input = tick});
      case 6: return mutagen_.one_in(2) ? change_link() : change_rarely();
      case 7:
      case 8:
      case 9:
      case 10:
      case 11: return insert(1, {.input = new_input(), .echoes = !mutagen_.one_in(8)});
      case 12:
      case 13: return insert(1, {.input = mutant_of(some_event().input), .echoes = true});
      default:
        if (events_.size() < 2) return;
        Event& event = events_[1 + mutagen_.below(events_.size() - 1)];
        event.input = mutant_of(event.input);
    }
  }

  void splice(List<Event> donor) {
    if (donor.size() < 2) return;
    const std::size_t first = 1 + mutagen_.below(donor.size() - 1);
    const std::size_t count = std::min(1 + mutagen_.below(4), donor.size() - first);
    const bool echoes = !mutagen_.one_in(4);
    auto at = some_place();
    for (Event event : donor.from(first).first(count)) {
      event.echoes = echoes;
      at = events_.insert(at, event) + 1;
    }
  }

  void change_snapshot() {
    const auto has_snapshot = [](const Event& event) {
      return event.restoration && !event.restoration->snapshot.empty();
    };
    if (mutagen_.one_in(12)) add_one_ue();
    const auto last = std::find_if(events_.rbegin(), events_.rend(), has_snapshot);
    if (last == events_.rend()) return;
    Restoration& how = *last->restoration;
    if (mutagen_.one_in(16)) how.stale = !how.stale;
    if (mutagen_.one_in(16)) how.links_lost = !how.links_lost;
    Result<fsm::saved::Snapshot> saved = protobuf::read<fsm::saved::Snapshot>(how.snapshot, arena_);
    if (!saved || saved->entries.empty() || mutagen_.one_in(16)) {
      how.snapshot = arena_.copy(mutagen_.scramble(how.snapshot));
      return;
    }
    change_entries(*saved);
    if (const Result<Blob> bytes = protobuf::write(*saved)) how.snapshot = arena_.copy(*bytes);
  }

  Blob finish() {
    events_.resize(std::min(events_.size(), Player::max_events));
    script_.events = events_;
    return write_script(script_);
  }

 private:
  /// The first event stays, since it says where the machine starts.
  std::vector<Event>::iterator some_place() {
    if (events_.empty() || mutagen_.one_in(4)) return events_.end();
    return events_.begin() + static_cast<std::ptrdiff_t>(1 + mutagen_.below(events_.size()));
  }
  Event some_event() {
    return events_.size() < 2 ? Event{.input = tick}
                              : events_[1 + mutagen_.below(events_.size() - 1)];
  }
  void insert(std::size_t copies, const Event& event) {
    events_.insert(some_place(), copies, event);
  }

  void drop() {
    const auto first = some_place();
    if (first != events_.end())
      events_.erase(first, mutagen_.one_in(3) ? events_.end() : first + 1);
  }

  void move() {
    const auto from = some_place();
    if (from == events_.end()) return;
    const Event event = *from;
    events_.erase(from);
    insert(1, event);
  }

  void change_link() {
    const fsm::LinkId link = like<fsm::BytesReceived>().link;
    auto at = some_place();
    if (!mutagen_.one_in(4))
      at = events_.insert(at, {.input = kept(arena_, fsm::LinkDown{link})}) + 1;
    if (mutagen_.one_in(2)) events_.insert(at, {.input = kept(arena_, fsm::LinkUp{link})});
  }

  void change_rarely() {
    if (mutagen_.one_in(3)) {
      insert(1, {.wait_ms = static_cast<std::uint32_t>(mutagen_.below(1U << mutagen_.below(26)))});
    } else if (mutagen_.one_in(2)) {
      const Restoration restart = {.stale = !mutagen_.one_in(3), .links_lost = mutagen_.one_in(2)};
      insert(1, {.restoration = restart});
    } else {
      const Mut config = *Mut::make(*role_.config, arena_);
      if (!protobuf::read_into(script_.config, config, arena_)) return;
      const Result<AnyValue> mutant =
          mutagen_.well_formed().mutate(AnyValue(config.type(), config.address()), arena_);
      Blob bytes;
      if (mutant && role_.check(reflect::ref(*mutant)) &&
          protobuf::append(reflect::ref(*mutant), bytes))
        script_.config = arena_.copy(bytes);
    }
  }

  /// One of the script's own if it has any, for the peer or the link that it comes from.
  template <class Received>
  Received like() {
    std::vector<const Received*> found;
    for (const Event& event : events_) {
      if (const auto* received = event.input.as<Received>()) found.push_back(received);
    }
    if (!found.empty() && !mutagen_.one_in(8)) return *mutagen_.pick(found);
    return {static_cast<std::uint32_t>(1 + mutagen_.below(mutagen_.one_in(2) ? 2 : last_peer))};
  }

  fsm::BytesReceived on_link_of(const reflect::Protocol& protocol) {
    constexpr int attempts = 8;
    fsm::BytesReceived received = like<fsm::BytesReceived>();
    for (int i = 1; i < attempts && &wiring_.protocol(received.link) != &protocol; ++i)
      received = like<fsm::BytesReceived>();
    return received;
  }

  AnyValue some_value(const Type& type) {
    RandomOptions options = small_values;
    options.percent_present = mutagen_.one_in(2) ? 10 : 50;
    options.longest_list = 1 + mutagen_.below(2);
    options.registry = &catalog::registry();
    return mutagen_.make(type, arena_, options).value_or({});
  }

  template <class Received, class Family>
  fsm::Input carrying(Family Received::* member, AnyValue value) {
    Received received = like<Received>();
    static_cast<AnyValue&>(received.*member) = value;
    return kept(arena_, received);
  }

  fsm::Input new_input() {
    const std::size_t choice = mutagen_.below(repertoire_->nas.size() + repertoire_->others.size());
    if (choice < repertoire_->nas.size()) {
      const Type& nas = *repertoire_->nas[choice];
      return nas.family == naseps::protocol.pdu ? with_nas<s1ap::Pdu>(nas)
                                                : with_nas<ngap::Pdu>(nas);
    }
    const Type& type = *repertoire_->others[choice - repertoire_->nas.size()];
    const AnyValue value = some_value(type);
    if (!value) return tick;
    if (type.protocol != nullptr) {
      fsm::BytesReceived received = on_link_of(*type.protocol);
      received.bytes = arena_.copy(wire_of(value));
      return kept(arena_, received);
    }
    if (type.family == &type_of<fsm::Request>())
      return carrying(&fsm::CallReceived::request, value);
    if (type.family == &type_of<fsm::Response>())
      return carrying(&fsm::ReplyReceived::response, value);
    if (type.family == &type_of<fsm::RadioMessage>())
      return carrying(&fsm::RadioReceived::message, value);
    fsm::Input command = tick;
    if (type.family == &type_of<fsm::Input>()) static_cast<AnyValue&>(command) = value;
    return command;
  }

  /// One of the script's events that carry NAS, with a new message in place of its own.
  template <class Carrier>
  fsm::Input with_nas(const Type& type) {
    constexpr int attempts = 6;
    for (int attempt = 0; attempt < attempts; ++attempt) {
      fsm::Input input = some_event().input;
      fsm::BytesReceived received;
      Carrier pdu;
      Payloads payloads;
      if (const auto* bytes = input.as<fsm::BytesReceived>()) {
        received = *bytes;
        if (const auto decoded = decode<Carrier>(received.bytes, arena_)) pdu = *decoded;
      }
      payloads.collect(pdu ? reflect::mut(pdu, &arena_) : reflect::mut(input, &arena_));
      if (payloads.nas.empty()) continue;
      const Mut old = mutagen_.pick(payloads.nas);
      const AnyValue message = some_value(type);
      (void)old.set_octets(type.family == naseps::protocol.pdu
                               ? wrapped_in_eps(Ref(old).octets(), message)
                               : wrapped_like(Ref(old).octets(), message));
      if (!pdu) return input;
      received.bytes = arena_.copy(wire_of(pdu));
      return kept(arena_, received);
    }
    return tick;
  }

  /// A 5GSM message goes in a transport, and 5GMM is mostly protected.
  Blob wrapped_like(ByteSpan old, AnyValue message) {
    constexpr std::uint8_t session_management = 0x2e;
    Blob wire = message ? wire_of(message) : Blob();
    if (wire.empty() || (!old.empty() && old[0] == session_management)) return wire;
    if (wire[0] == session_management) {
      const auto transported = [&](auto transport) {
        transport.payload_container_type = nas5gs::PayloadContainerType::n1_sm_information;
        transport.payload_container = wire;
        transport.pdu_session_id = wire[1];
        return wire_of(fsm::trigger(transport));
      };
      wire = role_.name == std::string_view("ue") ? transported(nas5gs::DlNasTransport())
                                                  : transported(nas5gs::UlNasTransport());
    }
    if (mutagen_.one_in(6)) return wire;
    const bool keeps_type = old.size() > 1 && old[1] != 0 && mutagen_.one_in(2);
    const nas5gs::SecurityProtectedMessage outer = {
        .security_header_type = keeps_type ? static_cast<nas5gs::SecurityHeaderType>(old[1] & 7)
                                           : nas5gs::SecurityHeaderType::integrity_ciphered,
        .message = wire};
    return wire_of(fsm::trigger(outer));
  }

  /// It takes the sequence number of the message that it replaces, if that has one.
  Blob wrapped_in_eps(ByteSpan old, AnyValue message) {
    Blob wire = message ? wire_of(message) : Blob();
    if (wire.empty() || mutagen_.one_in(6)) return wire;
    naseps::SecurityProtectedMessage outer = {
        .security_header_type = naseps::SecurityHeaderType::integrity_ciphered, .message = wire};
    const auto before = naseps::decode(old, arena_);
    if (const auto* like = before ? before->as<naseps::SecurityProtectedMessage>() : nullptr) {
      outer.sequence_number = like->sequence_number;
      if (mutagen_.one_in(2)) outer.security_header_type = like->security_header_type;
    }
    return wire_of(fsm::trigger(outer));
  }

  fsm::Input mutant_of(fsm::Input input) {
    if (!input) return tick;
    if (const auto* old = input.as<fsm::BytesReceived>(); old != nullptr && !mutagen_.one_in(16)) {
      fsm::BytesReceived received = *old;
      received.bytes =
          arena_.copy(mutagen_.mutate_wire(*wiring_.protocol(old->link).pdu, old->bytes));
      return kept(arena_, received);
    }
    Payloads payloads;
    payloads.collect(reflect::mut(input, &arena_));
    if (!payloads.transfers.empty() && mutagen_.one_in(2)) {
      services::N2SmInfo& info = *mutagen_.pick(payloads.transfers);
      info.bytes = arena_.copy(mutagen_.mutate_wire(some_transfer(info, mutagen_), info.bytes));
    } else if (!payloads.nas.empty() && !mutagen_.one_in(4)) {
      const Mut nas = mutagen_.pick(payloads.nas);
      const Bytes octets = Ref(nas).octets();
      (void)nas.set_octets(mutagen_.mutate_wire(*sim::detail::nas_protocol(octets).pdu, octets));
    } else if (const Result<AnyValue> mutant = mutagen_.well_formed().mutate(input, arena_)) {
      static_cast<AnyValue&>(input) = *mutant;
    }
    return input;
  }

  /// Has the machine start empty or as it was, and then be given one of its UEs.
  void add_one_ue() {
    Witness witness;
    const std::unique_ptr<Player> player = Player::make(script_, witness);
    if (!player || events_.empty() || !player->play(events_.front())) return;
    const Supi first_of_a_testbed = *Supi::parse("001010000000001");
    const Result<Blob> ue = snapshot::save_ue(player->machine(), player->now(), first_of_a_testbed);
    if (!ue) return;
    const Restoration how = {.snapshot = arena_.copy(*ue)};
    if (mutagen_.one_in(2)) events_.erase(events_.begin());
    events_.insert(events_.empty() || !events_.front().restoration ? events_.begin() : some_place(),
                   {.restoration = how});
  }

  void change_entries(fsm::saved::Snapshot& saved) {
    test::Editor editor(mutagen_.any());
    const std::span<fsm::saved::Entry> entries = saved.entries.edit(arena_);
    // The later records are the contexts.
    fsm::saved::Entry& entry =
        entries[std::max(mutagen_.below(entries.size()), mutagen_.below(entries.size()))];
    switch (mutagen_.below(24)) {
      case 0: return editor.change(reflect::mut(saved, &arena_));
      case 1: return saved.entries.append(arena_, entry);
      case 2:
        entry = entries.back();
        saved.entries = saved.entries.first(entries.size() - 1);
        return;
      case 3: entry.value = arena_.copy(mutagen_.scramble(entry.value)); return;
      default: break;
    }
    if (entry.type >= saved.header.types.size()) return;
    const std::string_view name = saved.header.types[entry.type].view();
    const Type* type = nullptr;
    for (const reflect::Schema* schema : {catalog::context_schemas()[0], role_.contexts}) {
      for (const Type* each : schema->types) type = each->name == name ? each : type;
    }
    if (type == nullptr) return;
    Pool pool;
    const Mut record = *Mut::make(*type, arena_, &pool);
    if (!protobuf::read_into(entry.value, record, arena_, {.pool = &pool})) return;
    do {
      editor.change(record);
    } while (mutagen_.one_in(2));
    Blob value;
    if (protobuf::append(record, value)) entry.value = arena_.copy(value);
  }

  Script script_;
  const catalog::Role& role_;
  Wiring wiring_;
  std::vector<Event> events_;
  const Repertoire* repertoire_;
  Mutagen& mutagen_;
  Arena& arena_;
};

template <class Change>
Blob rewrite(ByteSpan input, Mutagen& mutagen, Change change) {
  HeapArena arena;
  const Result<Script> script = read_script(input, arena);
  if (!script || !catalog::find_role(script->role.view())) return mutagen.scramble(input);
  Rewriter rewriter(*script, mutagen, arena);
  change(rewriter, arena);
  return rewriter.finish();
}

}  // namespace

Blob rewrite_events(ByteSpan input, ByteSpan donor, Mutagen& mutagen) {
  return rewrite(input, mutagen, [&](Rewriter& rewriter, Arena& arena) {
    if (!donor.empty() && mutagen.one_in(2)) {
      if (const Result<Script> other = read_script(donor, arena))
        return rewriter.splice(other->events);
    }
    // A run costs far more than a change, and few changes spoil the others.
    do {
      rewriter.change_events();
    } while (!mutagen.one_in(3));
  });
}

Blob rewrite_snapshot(ByteSpan input, Mutagen& mutagen) {
  return rewrite(input, mutagen, [&](Rewriter& rewriter, Arena& /*arena*/) {
    rewriter.change_snapshot();
    if (mutagen.one_in(4)) rewriter.change_events();
  });
}

std::vector<Blob> simpler_scripts(ByteSpan input) {
  HeapArena arena;
  const Result<Script> script = read_script(input, arena);
  if (!script) return {};
  std::vector<Blob> candidates;
  const std::size_t size = script->events.size();
  for (std::size_t count = (size + 1) / 2; count > 0; count /= 2) {
    for (std::size_t end = size; end >= count; end -= count) {
      std::vector<Event> events(script->events.begin(), script->events.begin() + (end - count));
      events.insert(events.end(), script->events.begin() + end, script->events.end());
      candidates.push_back(write_script({script->role, script->config, events}));
    }
  }
  return candidates;
}

}  // namespace n1n2::fuzz
