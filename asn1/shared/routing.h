// `routing_of` for NGAP and S1AP. `Types` names one protocol's types, and has its `ue_id_ies`.
#pragma once

#include <n1n2/detail/aper_routing.h>

#include "error_rules.h"

namespace n1n2::ran::detail {

namespace aper = n1n2::detail::aper;

template <class Types>
class RoutingReader {
  using Routing = typename Types::Routing;
  using Header = decltype(Routing::header);
  using Rules = ErrorRules<Types>;
  using LowIes = aper::LowIes;

 public:
  [[gnu::flatten]] static Opt<Routing> routing_of(Bytes wire) {
    Opt<Routing> result = Routing{};
    auto& [header, ids, source_core] = *result;
    auto& [core, ran] = ids;
    const LowIes* listed =
        wire.size() >= aper::most_octets_before_ies && Rules::read_header(wire, header)
            ? listed_by(header)
            : nullptr;
    if (listed == nullptr || !take_leading_ue_ids(Types::ue_id_ies, *listed, wire, core, ran,
                                                  source_core)) [[unlikely]] {
      search(result, wire);
    }
    return result;
  }

 private:
  [[gnu::noinline]] static void search(Opt<Routing>& result, Bytes wire) {
    auto& [header, ids, source_core] = result.emplace();
    auto& [core, ran] = ids;
    if (!Rules::read_header(wire, header)) return result.reset();
    const LowIes* listed = listed_by(header);
    aper::UeIdNumbers found;
    if (listed != nullptr && !search_ue_ids(Types::ue_id_ies, *listed, wire, found))
      return result.reset();
    narrow(found.core, core);
    narrow(found.ran, ran);
    narrow(found.source_core, source_core);
  }

  /// Null for a procedure past the last that is known.
  static const LowIes* listed_by(const Header& header) {
    const auto& procedures =
        *static_cast<const aper::Procedures*>(reflect::type_of<typename Types::Pdu>().wire);
    const std::size_t id =
        header.procedure_code * aper::message_kinds + static_cast<std::size_t>(header.kind);
    if (id >= procedures.messages.size()) return nullptr;
    return &procedures.low_ies[id];
  }

  template <class Id>
  static void narrow(const Opt<std::uint64_t>& number, Opt<Id>& id) {
    if (number) id.emplace() = static_cast<Id>(*number);
  }
};

}  // namespace n1n2::ran::detail
