// What an NGAP or S1AP message says, in terms that serve both.
#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "selector.h"
#include "temporary.h"
#include "ue.h"

namespace n1n2::analysis::detail {

/// What is the same for every message of a type.
struct RadioMessage {
  enum class Part : std::uint8_t { initiating, successful, unsuccessful };
  /// The messages that change what is followed.
  enum class Event : std::uint8_t {
    other,
    setup_request,
    setup_response,
    reset,
    error,
    paging,
    initial,
    context_setup,
    context_setup_response,
    /// It hands back NAS that has been seen before.
    returned_nas,
    release_request,
    release_command,
    release_complete,
    handover_required,
    handover_request,
    handover_failure,
    handover_cancel,
    reroute,
    path_switch_request,
    path_switch_acknowledge,
    path_switch_failure,
  };

  Event event{};
  Part part{};
  /// None if either end may send it.
  Opt<Direction> direction{};
  /// The first message of its procedure, if that has an answer.
  const reflect::Type* request = nullptr;
};

struct ConnectionIds {
  Opt<std::uint64_t> radio{};
  Opt<std::uint64_t> core{};
};

struct SessionItem {
  enum class List : std::uint8_t { other, failed, released };

  std::uint8_t id{};
  List list{};
  /// The sender's end of the session's tunnel.
  Key tunnel{};
  reflect::Ref cause{};
};

/// It borrows the message.
struct RadioFacts {
  System system{};
  RadioMessage kind{};
  ConnectionIds ids{};
  Opt<std::uint64_t> source_core_id{};
  Opt<std::uint64_t> new_core_id{};
  Opt<Temporary> s_tmsi{};
  Supi paged_imsi{};
  /// A paging for a call or a short message (TS 24.301 §5.6.2.3.1).
  bool is_circuit_switched = false;
  bool is_non_3gpp = false;
  reflect::Ref cause{};
  reflect::Ref node_id{};
  std::string_view node_name{};
  ByteSpan handover_container{};
  /// The NASC of a Handover Request, which is no message.
  ByteSpan security_container{};
  /// KeNB or NH.
  const security::Key256* enb_key = nullptr;
  /// The containers of NAS, which still hold bytes.
  std::vector<reflect::Ref> nas{};
  std::vector<SessionItem> sessions{};
  /// Those that a partial reset names.
  std::vector<ConnectionIds> resets{};
};

class RadioReader {
 public:
  enum class Tag : std::uint8_t;

  RadioReader();

  /// It lasts until the next call.
  const RadioFacts& read(AnyValue message);
  std::vector<Plmn> plmns_in(AnyValue message);

 private:
  void take(Tag tag, reflect::Ref member);
  void take_for_session(Tag tag, reflect::Ref member);

  Selector<Tag> selector_;
  Selector<bool> plmn_selector_;
  absl::flat_hash_map<const reflect::Type*, RadioMessage> kinds_;
  RadioFacts facts_;
  SessionItem::List list_{};
  TransportAddress address_{};
};

}  // namespace n1n2::analysis::detail
