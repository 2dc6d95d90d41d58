// The settings that every base station has, and the inputs.
#pragma once

#include "arrival.h"

namespace n1n2::ran::detail {

inline Error invalid(const char* member, const char* reason) {
  return Error(ErrorCode::invalid_argument, reason).inside(member);
}

inline Status check_timers(std::initializer_list<fsm::Duration> lengths) {
  if (std::min(lengths) > fsm::Duration::zero()) return {};
  return Error(ErrorCode::invalid_argument, "every timer must be longer than zero");
}

template <class Config>
Status check_common(const Config& config) {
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
