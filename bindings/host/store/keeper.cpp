// A UE comes here in these steps: its record is read, its message is verified with that, whatever
// the machines still have of it is dropped, it is taken, and its sessions and then its context are
// imported. One that another has taken has only the drop.
//
// Since the drop comes before the take, every write of an older context is refused or stored before
// the record is read for the last time.
#include <algorithm>
#include <deque>
#include <map>
#include <optional>
#include <set>
#include <utility>

#include <n1n2/ngap.h>
#include <n1n2/protobuf.h>
#include <n1n2/store/keeper.h>

#include "journal.h"
#include "names.h"

namespace n1n2::store {
namespace {

/// Of each list of a batch. A store serves nobody else meanwhile.
constexpr std::size_t max_batch = 1024;

constexpr services::NoContent go_on;
constexpr services::Problem try_again = {.status = 503};

/// An AMF's FindUe.
struct Search {
  fsm::Token token{};
  std::uint32_t tmsi{};
  std::vector<std::uint8_t> nas{};

  std::size_t octets() const { return sizeof(Search) + nas.size(); }
};

struct Move {
  enum class Phase : std::uint8_t { dropping_context, dropping_sessions, taking, importing };

  Phase phase{};
  /// Of the machines' answers in this phase.
  std::size_t awaited{};
  /// Those that it answers, all for one GUTI. Without any it ends with the drop.
  std::vector<fsm::Token> searches{};
  std::uint32_t tmsi{};
  std::string context{};
  std::map<std::uint8_t, services::SmContextRef> sessions{};
  bool failed{};
};

ByteSpan bytes_of(const std::string& text) {
  return {reinterpret_cast<const std::uint8_t*>(text.data()), text.size()};
}

bool is_in_pool(const smf::DataNetwork& network, const smf::ReserveAddress& address) {
  const auto number = [](const Ipv6Address& prefix) {
    std::uint64_t high = 0;
    for (std::size_t i = 0; i < 8; ++i) high = high << 8 | prefix.octets[i];
    return high;
  };
  if (address.ipv4)
    return address.ipv4->number() - network.first_address.number() < network.address_count;
  return address.ipv6_prefix &&
         number(*address.ipv6_prefix) - number(network.first_prefix) < network.prefix_count;
}

/// Such as the answer to an NG Setup, or an Overload Start, which need not wait for the store.
bool concerns_no_ue(const fsm::SendBytes& message) {
  const Opt<ngap::Routing> routing = ngap::routing_of(message.bytes);
  return message.stream == 0 && routing && !routing->ids.amf && !routing->ids.ran;
}

template <class T>
T take_first(std::deque<T>& queue) {
  T first = std::move(queue.front());
  queue.pop_front();
  return first;
}

}  // namespace

class Keeper::State {
 public:
  State(const Membership& member, const amf::Config& amf, const smf::Config& smf,
        security::Provider& crypto, Host& host)
      : amf_(amf), smf_(smf), crypto_(crypto), host_(host) {
    // By then the AMF would have deregistered each of them.
    batch_ = {.instance = member.instance,
              .start = member.start,
              .orphan_lifetime = amf.t3512 + amf.reachable_margin + amf.implicit_deregistration};
    for (const std::string& name : member.names) {
      if (const Opt<std::uint32_t> tmsi = detail::tmsi_named(name)) {
        if (guti_with(*tmsi).guami == amf.guami) give_amf(amf::ReserveTmsi{*tmsi});
      } else if (watch(name)) {
        give_smf(detail::address_named(name));
      }
    }
  }

  /// Gives an output to the first of the `on` below whose type it has.
  template <class... Record>
  bool take_as(const fsm::Output& output) {
    return ((output.as<Record>() != nullptr && on(*output.as<Record>())) || ...);
  }

  const Batch* next_batch(bool heartbeat) {
    const bool has_work =
        journal_.batched() != journal_.added() || !searches_.empty() || !takes_.empty();
    if (is_out_ || !(has_work || heartbeat)) return nullptr;
    is_out_ = true;
    ++batch_.number;
    batch_.writes = journal_.next_batch(max_batch);
    batch_.reads.clear();
    batch_.takes.clear();
    batch_.probes.clear();
    for (std::size_t i = 0; i < std::min(searches_.size(), max_batch); ++i)
      batch_.reads.push_back(detail::name_of(searches_[i].tmsi));
    while (batch_.takes.size() < max_batch && !takes_.empty() &&
           takes_.front().first <= journal_.batched())
      batch_.takes.push_back(take_first(takes_).second);
    while (heartbeat && batch_.probes.size() < max_batch && !reserved_.empty())
      batch_.probes.push_back(take_first(reserved_));
    return &batch_;
  }

  void finish(const Answer& answer) {
    is_out_ = false;
    ++counts_.batches;
    counts_.writes += batch_.writes.size();
    for (const Supi& supi : answer.lost) {
      if (find(supi) == nullptr) host_.note_loss(supi);
      lose(supi);
    }
    journal_.release([&](const fsm::SendBytes& message) { host_.send(message); });
    for (const StoredUe& stored : answer.reads) verify(take_first(searches_), stored);
    for (std::size_t i = 0; i < answer.takes.size(); ++i)
      import_sessions(batch_.takes[i], answer.takes[i]);
    for (std::size_t i = 0; i < answer.free.size(); ++i) {
      if (!answer.free[i]) {
        reserved_.push_back(batch_.probes[i]);
        continue;
      }
      watched_.erase(batch_.probes[i]);
      smf::ReserveAddress address = detail::address_named(batch_.probes[i]);
      address.reserved = false;
      give_smf(address);
    }
  }

  Counts counts() const {
    Counts counts = counts_;
    counts.waiting_octets = waiting_octets();
    return counts;
  }

 private:
  using Phase = Move::Phase;

  // What the machines commit

  bool on(const amf::UeCommitted& commit) {
    speaker_ = commit.supi;
    messages_left_ = commit.messages;
    if (commit.kind == amf::CommitKind::check) return true;
    Write write = {.supi = commit.supi, .claims = commit.kind == amf::CommitKind::claim};
    if (commit.ue) {
      if (!encode(*commit.ue, write)) return true;
      write.names.push_back(detail::name_of(commit.ue->guti.tmsi));
      if (commit.ue->old_tmsi) write.names.push_back(detail::name_of(*commit.ue->old_tmsi));
    }
    add(std::move(write));
    return true;
  }

  bool on(const smf::SessionCommitted& commit) {
    // The AMF stores no unauthenticated emergency UE, whose SUPI is a stand-in.
    if (commit.supi.digits().starts_with("000")) return true;
    Write write = {.supi = commit.supi, .part = commit.pdu_session_id};
    if (commit.session) {
      if (!encode(*commit.session, write)) return true;
      write.names = detail::names_of(commit.session->ipv4, commit.session->ipv6_prefix);
    }
    add(std::move(write));
    return true;
  }

  /// No write is left out, since another may need a name that it frees. But a UE that is dropped
  /// makes no more: it needs the store's answer to come back.
  void add(Write write) {
    const Supi supi = write.supi;
    const std::size_t before = journal_.superseded();
    journal_.add(std::move(write));
    if (journal_.superseded() <= std::max(before, max_superseded_writes)) return;
    if (find(supi) == nullptr) host_.note_loss(supi);
    lose(supi);
  }

  template <class Record>
  bool encode(const Record& record, Write& write) {
    buffer_.clear();
    const Status written = protobuf::append(reflect::ref(record), buffer_);
    write.value.assign(buffer_.begin(), buffer_.end());
    if (written) return true;
    host_.warn(write.supi, written.error().message());
    lose(write.supi);
    return false;
  }

  bool on(const fsm::SendBytes& message) {
    const Supi ue = messages_left_ != 0 ? speaker_ : Supi();
    if (messages_left_ != 0) --messages_left_;
    const Move* move = ue.empty() ? nullptr : find(ue);
    const bool is_ours = move == nullptr || move->phase != Phase::dropping_context;
    if (is_ours && (!journal_.is_behind() || (ue.empty() && concerns_no_ue(message)))) {
      host_.send(message);
    } else if (is_ours && waiting_octets() < max_waiting_octets) {
      journal_.hold(message, ue);
    } else {
      ++counts_.withheld;
    }
    return true;
  }

  bool on(const smf::AddressReserved& address) {
    for (const std::string& name : detail::names_of(address.ipv4, address.ipv6_prefix)) watch(name);
    return true;
  }

  /// False unless it is an address that the SMF gives out.
  bool watch(const std::string& name) {
    const smf::ReserveAddress address = detail::address_named(name);
    const bool is_own = std::ranges::any_of(
        smf_.data_networks, [&](const auto& network) { return is_in_pool(network, address); });
    if (is_own && watched_.insert(name).second) reserved_.push_back(name);
    return is_own;
  }

  // A UE's way here, or away

  bool on(const fsm::SendCall& call) {
    const auto* search = call.request.as<amf::FindUe>();
    if (search == nullptr) return false;
    if (waiting_octets() >= max_waiting_octets) return reply(call.token, try_again), true;
    searches_.push_back({call.token, search->guti.tmsi, {search->nas.begin(), search->nas.end()}});
    search_octets_ += searches_.back().octets();
    return true;
  }

  /// Only the UE itself can have it taken from an instance that may be serving it.
  void verify(Search search, const StoredUe& stored) {
    search_octets_ -= search.octets();
    std::optional<amf::UeRecord> record;
    if (!stored.parts.empty()) record = decode<amf::UeRecord>(stored.supi, stored.parts[0]);
    security::NasContext keys = record ? record->security : security::NasContext();
    if (!security::unprotect(crypto_, keys, search.nas, search.nas))
      return reply(search.token, go_on);
    Move& move = drop(stored.supi);
    if (!move.searches.empty() && move.tmsi != search.tmsi) return reply(search.token, try_again);
    move.searches.push_back(search.token);
    move.tmsi = search.tmsi;
  }

  void lose(const Supi& supi) {
    counts_.withheld += journal_.withhold(supi);
    if (find(supi) == nullptr) ++counts_.lost;
    drop(supi);
  }

  Move& drop(const Supi& supi) {
    const auto [move, is_new] = moves_.try_emplace(supi, Move{.awaited = amf_.shard.count});
    if (is_new) give_amf(amf::DropUe{supi});
    return move->second;
  }

  bool on(const amf::UeDropped& dropped) {
    Move* move = find(dropped.supi, Phase::dropping_context);
    if (move == nullptr || --move->awaited != 0) return true;
    move->phase = Phase::dropping_sessions;
    give_smf(smf::DropSessions{dropped.supi});
    return true;
  }

  bool on(const smf::SessionsDropped& dropped) {
    Move* move = find(dropped.supi, Phase::dropping_sessions);
    if (move == nullptr) return true;
    if (move->searches.empty()) return moves_.erase(dropped.supi), true;
    move->phase = Phase::taking;
    takes_.emplace_back(journal_.added(), dropped.supi);
    return true;
  }

  /// A session goes on only if both machines had it.
  void import_sessions(const Supi& supi, const StoredUe& stored) {
    Move& move = moves_.at(supi);
    move.phase = Phase::importing;
    if (!stored.parts.empty()) move.context = stored.parts[0];
    SessionSet known;
    if (const std::optional<amf::UeRecord> record = decode<amf::UeRecord>(supi, move.context)) {
      for (const amf::SessionRecord& each : record->sessions) known.insert(each.pdu_session_id);
    }
    for (std::uint8_t id = 1; id < part_count; ++id) {
      if (id >= stored.parts.size() || stored.parts[id].empty()) continue;
      const auto session = known.contains(id) ? decode<smf::SessionRecord>(supi, stored.parts[id])
                                              : std::optional<smf::SessionRecord>();
      if (session) {
        ++move.awaited;
        give_smf(smf::ImportSession{supi, *session});
      } else {
        journal_.add({.supi = supi, .part = id});
      }
    }
    if (move.awaited == 0) import_context(supi);
  }

  bool on(const smf::SessionImported& result) {
    Move* move = find(result.supi, Phase::importing);
    if (move == nullptr) return true;
    if (result.outcome == smf::ImportOutcome::imported) {
      move->sessions[result.pdu_session_id] = result.sm_context_ref;
    } else if (result.outcome == smf::ImportOutcome::unavailable) {
      move->failed = true;
    } else {
      host_.warn(result.supi, "the SMF cannot use a stored session");
      journal_.add({.supi = result.supi, .part = result.pdu_session_id});
    }
    if (--move->awaited == 0) import_context(result.supi);
    return true;
  }

  void import_context(const Supi& supi) {
    const Move move = std::move(moves_.extract(supi).mapped());
    const std::optional<amf::UeRecord> stored = decode<amf::UeRecord>(supi, move.context);
    if (!move.failed && stored &&
        (stored->guti.tmsi == move.tmsi || stored->old_tmsi == move.tmsi)) {
      amf::UeRecord record = *stored;
      // The UE has shown which GUTI it holds. The registration at the UDM was another instance's.
      record.guti = guti_with(move.tmsi);
      record.old_tmsi.reset();
      record.registration_ref = 0;
      record.sessions = {};
      for (amf::SessionRecord session : stored->sessions) {
        const auto imported = move.sessions.find(session.pdu_session_id);
        if (imported == move.sessions.end()) continue;
        session.sm_context_ref = imported->second;
        session.active = false;
        record.sessions.append(arena_, session);
      }
      ++counts_.taken;
      give_amf(amf::ImportUe{.ue = record, .from_store = true});
    } else if (move.failed || !move.sessions.empty()) {
      drop(supi);
    }
    for (const fsm::Token token : move.searches)
      move.failed ? reply(token, try_again) : reply(token, go_on);
  }

  /// Its sessions would stay at the SMF for ever.
  bool on(const fsm::CommandRefused& refusal) {
    if (!refusal.supi || refusal.command.view() != "ImportUe") return false;
    host_.warn(*refusal.supi, refusal.reason.view());
    drop(*refusal.supi);
    return true;
  }

  /// It lasts until the next call.
  template <class Record>
  std::optional<Record> decode(const Supi& supi, const std::string& part) {
    if (part.empty()) return {};
    arena_.reset();
    const Result<Record> record = protobuf::read<Record>(bytes_of(part), arena_);
    if (record) return *record;
    host_.warn(supi, "a stored record cannot be read: " + record.error().message());
    return {};
  }

  Move* find(const Supi& supi, std::optional<Phase> phase = {}) {
    const auto entry = moves_.find(supi);
    if (entry == moves_.end()) return nullptr;
    return phase.value_or(entry->second.phase) == entry->second.phase ? &entry->second : nullptr;
  }

  Guti guti_with(std::uint32_t tmsi) const {
    Guti guti = {amf_.guami, tmsi};
    guti.guami.amf_pointer = static_cast<std::uint8_t>(tmsi >> 28);
    return guti;
  }

  std::size_t waiting_octets() const { return journal_.message_octets() + search_octets_; }

  template <class Response>
  void reply(fsm::Token token, const Response& response) {
    give_amf(fsm::ReplyReceived{amf_.store, token, response});
  }
  template <class Input>
  void give_amf(const Input& input) {
    host_.give_amf(fsm::Input(input));
  }
  template <class Input>
  void give_smf(const Input& input) {
    host_.give_smf(fsm::Input(input));
  }

  const amf::Config amf_;
  const smf::Config smf_;
  security::Provider& crypto_;
  Host& host_;

  detail::Journal journal_;
  /// Whose the next messages are.
  Supi speaker_;
  std::uint32_t messages_left_ = 0;
  /// Those of the batch that is out come first.
  std::deque<Search> searches_;
  std::size_t search_octets_ = 0;
  std::map<Supi, Move> moves_;
  /// Each with the number of writes that must go before it.
  std::deque<std::pair<std::uint64_t, Supi>> takes_;
  /// Addresses of our pools that sessions in the store hold.
  std::deque<std::string> reserved_;
  /// Those, and the ones in the batch that is out.
  std::set<std::string> watched_;
  Batch batch_;
  bool is_out_ = false;
  Counts counts_;
  std::vector<std::uint8_t> buffer_;
  HeapArena arena_;
};

Keeper::Keeper(const Membership& member, const amf::Config& amf, const smf::Config& smf,
               security::Provider& crypto, Host& host)
    : state_(std::make_unique<State>(member, amf, smf, crypto, host)) {}

Keeper::~Keeper() = default;

bool Keeper::takes_event(const fsm::Output& output) {
  const auto* refusal = output.as<fsm::CommandRefused>();
  return output.as<amf::UeCommitted>() || output.as<smf::SessionCommitted>() ||
         output.as<amf::UeDropped>() || output.as<smf::SessionsDropped>() ||
         output.as<smf::SessionImported>() || output.as<smf::AddressReserved>() ||
         (refusal != nullptr && refusal->command.view() == "ImportUe");
}

bool Keeper::take(const fsm::Output& output) {
  return state_->take_as<fsm::SendBytes, amf::UeCommitted, smf::SessionCommitted, fsm::SendCall,
                         amf::UeDropped, smf::SessionsDropped, smf::SessionImported,
                         smf::AddressReserved, fsm::CommandRefused>(output);
}

const Batch* Keeper::next_batch(bool heartbeat) { return state_->next_batch(heartbeat); }

void Keeper::finish(const Answer& answer) { state_->finish(answer); }

Counts Keeper::counts() const { return state_->counts(); }

}  // namespace n1n2::store
