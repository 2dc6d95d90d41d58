// The settings that every base station has, and the inputs.
#pragma once

#include <n1n2/detail/invalid.h>

#include "handover.h"

namespace n1n2::ran::detail {

using n1n2::detail::invalid;

inline constexpr std::uint32_t max_5gs_tac = 0xffffff;

inline Status check_timers(std::initializer_list<fsm::Duration> lengths) {
  if (std::min(lengths) > fsm::Duration::zero()) return {};
  return Error(ErrorCode::invalid_argument, "every timer must be longer than zero");
}

inline Status check_enb_identity(const Neighbour& enb) {
  if (!enb.tai.plmn.is_valid() || enb.tai.tac > UINT16_MAX)
    return invalid("tai", "it needs a PLMN of digits and a TAC of 16 bits");
  if (enb.id_bits != macro_enb_bits || enb.id >> macro_enb_bits != 0 || enb.cell > UINT8_MAX)
    return invalid("id", "an eNB has 20 bits, and its cell 8");
  return {};
}

inline Status check_identity(const Neighbour& station) {
  constexpr std::uint16_t max_pci = 1007;
  constexpr std::uint32_t max_arfcn = 3279165;
  if (station.system == security::System::eps) return check_enb_identity(station);
  if (!station.tai.plmn.is_valid() || station.tai.tac > max_5gs_tac)
    return invalid("tai", "it needs a PLMN of digits and a TAC of 24 bits");
  if (station.id_bits < 22 || station.id_bits > 32) return invalid("id_bits", "it is 22 to 32");
  if (std::uint64_t{station.id} >> station.id_bits != 0)
    return invalid("id", "it does not fit in id_bits");
  if (station.cell >> (nr_cell_bits - station.id_bits) != 0)
    return invalid("cell", "it does not fit in what id_bits leaves of 36 bits");
  if (station.pci > max_pci) return invalid("pci", "it is 0 to 1007");
  if (station.arfcn > max_arfcn) return invalid("arfcn", "it is 0 to 3279165");
  return {};
}

template <class Config>
Status check_common(const Config& config) {
  for (const Neighbour& other : config.neighbours) {
    if (other.peer == 0 || std::ranges::count(config.neighbours, other.peer, &Neighbour::peer) > 1)
      return invalid("neighbours", "each needs a peer number of its own, other than 0");
    if (const Status valid = check_identity(other); !valid)
      return Error(valid.error()).inside("neighbours");
  }

  if (!std::ranges::all_of(config.name, is_printable))
    return invalid("name", "it may hold letters, digits, spaces and '()+,-./:=?");
  if (config.max_setup_attempts == 0) return invalid("max_setup_attempts", "it is at least 1");
  if (config.ciphering.empty()) return invalid("ciphering", "a cell allows at least one algorithm");
  if (config.integrity.empty()) return invalid("integrity", "a cell allows at least one algorithm");
  if (config.repeat.retries == UINT8_MAX) return invalid("repeat", "retries is at most 254");
  return check_timers({config.setup_retry, config.answer_guard, config.release_guard,
                       config.repeat.timeout, config.reject_wait});
}

/// None if the input is one of the role's own, and else whether it was taken.
template <class Node>
Opt<bool> route_common(fsm::Step& step, Node& node, const fsm::Input& input) {
  if (const auto* bytes = input.as<fsm::BytesReceived>()) {
    auto* link = node.links.find(bytes->link);
    if (link != nullptr) receive_bytes(step, node, *link, bytes->bytes);
    return link != nullptr;
  }
  if (const auto* radio = input.as<fsm::RadioReceived>()) {
    if (radio->peer != whole_cell) return receive_radio(step, node, *radio);
    step.discard({}, "a UE needs a peer number other than 0, which is the whole cell's");
  } else if (const auto* down = input.as<fsm::LinkDown>()) {
    return run_link(step, node, down->link, input);
  } else if (const auto* up = input.as<fsm::LinkUp>()) {
    if (up->streams >= 2) return run_link(step, node, node.links.create(up->link).id, input);
    step.discard({}, "a link needs two streams: one for UEs and one for the rest");
  } else if (input.as<fsm::Tick>() != nullptr) {
    fire_timers(step, node);
  } else if (const auto* reset = input.as<gnb::Reset>()) {
    if (!run_link(step, node, reset->link, input)) step.refuse({}, input, "the link is down");
  } else {
    return {};
  }
  return true;
}

}  // namespace n1n2::ran::detail
