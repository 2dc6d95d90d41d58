// What an SMF does to one session for one update (TS 29.502 §5.2.2.3.2), as a plain function for
// products that keep their own machine. Our SMF calls it too. Nothing here borrows or keeps state.
//
//   const smf::Decision decision = smf::decide(session, update);
//   if (decision.tunnel == smf::TunnelStep::remove) make_the_upf_buffer();
#pragma once

#include <cstdint>

#include <n1n2/fsm/services.h>
#include <n1n2/smf/records.h>

namespace n1n2::smf {

/// The session, as it is when the update's turn comes.
struct SessionFacts {
  services::UpCnxState state = services::UpCnxState::deactivated;
  /// The UPF forwards to a gNB.
  bool has_an_tunnel{};
  bool activation_barred{};
  fsm::PeerId serving_amf{};
  /// The AMF that last activated the user plane. None while it is deactivated.
  Opt<fsm::PeerId> activated_by{};
  /// Of the last update from this update's AMF.
  Opt<std::uint64_t> last_sequence{};
};

struct UpdateFacts {
  fsm::PeerId amf{};
  UpdateKind kind{};
  services::ActivationForm form{};
  /// The call's `delete_an_tunnel` names this session.
  bool delete_indicated{};
  /// It carries a GUAMI.
  bool names_amf{};
  Opt<std::uint64_t> sequence{};
};

/// As in Config.
struct Rules {
  bool guard = true;
  bool standard_only = false;
};

enum class TunnelStep : std::uint8_t {
  keep,
  remove,   ///< Forget the gNB's tunnel, and have the UPF buffer.
  install,  ///< Have the UPF forward to the tunnel that the update brings.
};

/// The steps, in order. Answer only when the UPF has confirmed the tunnel step.
struct Decision {
  /// The update is the last one again: give the same answer, and change nothing.
  bool repeat_answer{};
  /// Keep its sequence number and its answer as this AMF's last.
  bool remember{};
  fsm::PeerId serving_amf{};
  /// The session passes through DEACTIVATED on its way to `state`.
  bool deactivate_first{};
  TunnelStep tunnel{};
  services::UpCnxState state{};
  Opt<fsm::PeerId> activated_by{};
  /// The answer carries the PDUSessionResourceSetupRequestTransfer.
  bool send_setup_request{};
  /// The update is refused. The steps above are still to be taken.
  Opt<services::ProblemCause> problem{};
};

Decision decide(const SessionFacts& session, const UpdateFacts& update, const Rules& rules = {});

}  // namespace n1n2::smf
