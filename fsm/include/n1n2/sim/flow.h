// The record of a run, in the order in which things arrived, and its text.
//
// An entry owns its message, which may hold keys. Its text never does. Threads may read an entry at
// once.
//
//   for (const sim::Entry& entry : simulation.flow())
//     if (auto* call = entry.as<fsm::CallReceived>()) count(call->request);
//   std::cout << sim::to_text(simulation.flow(), network);
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>

#include <n1n2/reflect/algorithms.h>
#include <n1n2/sim/network.h>

namespace n1n2::sim {

struct Entry {
  enum class Kind : std::uint8_t {
    delivered,
    duplicated,  ///< Delivered, with a copy still in flight.
    lost,
    failed,  ///< A call that does not arrive, and is answered with status 503.
    timer,
    early_timer,
    link_failure,  ///< Between `from` and `to`.
    event,         ///< An output of `from` that is for its host.
  };

  Kind kind{};
  fsm::Time time{};
  fsm::Time sent{};
  /// 0 for a command, a timer or a change of a link.
  NodeId from{};
  NodeId to{};
  Medium medium = Medium::command;
  /// "InitialUEMessage [ServiceRequest uplink_data_status={1,2}]"
  std::string text{};
  std::shared_ptr<const Owned<fsm::Input>> input{};
  std::shared_ptr<const Owned<fsm::Output>> event{};

  /// The input or the event, if it is a T.
  template <reflect::Reflected T>
  const T* as() const {
    if (input) return (*input)->AnyValue::as<T>();
    return event ? (*event)->AnyValue::as<T>() : nullptr;
  }
  /// Whether one node's message reached another.
  bool is_message() const {
    return from != 0 && (kind == Kind::delivered || kind == Kind::duplicated);
  }
};

struct FlowStyle {
  /// Shows every event, not only Discarded and Unclaimed.
  bool events = false;
  /// Times are shown in milliseconds from here.
  fsm::Time origin{};
};

bool is_shown(const Entry& entry, const FlowStyle& style = {});
/// Its text, with what became of it: "UEContextReleaseCommand (lost)".
std::string remark_of(const Entry& entry);

/// A line for each entry, in aligned columns.
std::string to_text(std::span<const Entry> flow, const Network& network,
                    const FlowStyle& style = {});

}  // namespace n1n2::sim
