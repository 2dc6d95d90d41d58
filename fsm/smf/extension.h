// The moments at which a feature takes part in the SMF's procedures. One that derives from
// `Extension` as well as from `fsm::Feature` is asked, in the order in which they were added.
//
// None of these may give a trigger to the procedure that calls it.
#pragma once

#include <n1n2/fsm/feature.h>

#include "n4.h"

namespace n1n2::smf::detail {

class Extension {
 public:
  virtual ~Extension() = default;

  // Establishment

  /// The session has just been made. It has no address or user plane yet.
  virtual void on_request(const SessionStep& /*scope*/,
                          const nas5gs::PduSessionEstablishmentRequest& /*request*/) {}
  /// May change the rules that the UPF is about to get.
  virtual void amend_rules(const SessionStep& /*scope*/, UpfRules& /*rules*/) {}
  /// True if the session's rules or UPFs are this feature's to choose, and so no other's.
  virtual bool shapes_user_plane(const SessionStep& /*scope*/) { return false; }
  /// The UPF has accepted the session's rules.
  virtual void on_established(const SessionStep& /*scope*/,
                              const pfcp::SessionEstablishmentResponse& /*response*/) {}
  virtual void amend_accept(const SessionStep& /*scope*/,
                            nas5gs::PduSessionEstablishmentAccept& /*accept*/) {}
  /// For the extended PCO of the Accept.
  virtual void add_accept_options(const SessionStep& /*scope*/,
                                  List<nas5gs::DownlinkPcoItem>& /*items*/) {}

  // A session that is live

  /// Follows each trigger that leaves its user plane free. True keeps the session's own procedures
  /// from starting anything: the feature has made a request, or is yet to have an answer.
  virtual bool take_turn(const SessionStep& /*scope*/) { return false; }
  /// The response to a request of `request_for_feature`, or `UpfSilent`. The session's release may
  /// have begun since. True if the request was this feature's.
  virtual bool on_outcome(const SessionStep& /*scope*/, AnyValue /*outcome*/) { return false; }
  virtual void on_updated(const SessionStep& /*scope*/, const Updated& /*signal*/) {}
  /// True if it answers a Modify Request Transfer of the feature's.
  virtual bool on_gnb_answer(const SessionStep& /*scope*/, const GnbReport& /*gnb*/) {
    return false;
  }
  /// A gNB says whether it fulfils a flow's QoS. True keeps that from the host.
  virtual bool on_qos_notice(const SessionStep& /*scope*/, std::uint8_t /*qfi*/,
                             bool /*fulfilled*/) {
    return false;
  }
  /// May change our answer to a UE's Modification Request.
  virtual void amend_proposal(const SessionStep& /*scope*/,
                              const nas5gs::PduSessionModificationRequest& /*request*/,
                              ModificationDecision& /*proposal*/) {}
  /// True if it answers a Modification Command of the feature's. Without a cause, the UE agrees.
  virtual bool on_ue_answer(const SessionStep& /*scope*/, const Opt<nas5gs::SmCause>& /*cause*/) {
    return false;
  }
  /// For the extended PCO of a Modification Command. With any, the UE gets one.
  virtual void add_command_options(const SessionStep& /*scope*/,
                                   List<nas5gs::DownlinkPcoItem>& /*items*/) {}
  /// True if the feature brings the UPFs to this QoS. It has then made a request, and at the end
  /// gives the modification a Session Modification Response or `UpfSilent`.
  virtual bool install_qos(const SessionStep& /*scope*/, const Qos& /*wanted*/) { return false; }
  /// A UPF other than the first has lost its part. True if the session goes on without it. No
  /// request may be made from here.
  virtual bool outlives_upf(const SessionStep& /*scope*/, fsm::LinkId /*link*/) { return false; }

  // Release

  /// It has begun. The SMF deletes every leg of the user plane, and frees every address.
  virtual void on_release(const SessionStep& /*scope*/) {}
  /// The context is about to be freed.
  virtual void on_erase(const SessionStep& /*scope*/) {}

  // PFCP sessions of a feature's own, whose SEIDs come from `Node::last_user_plane`

  /// True if the feature carries out a session's request in place of its being sent. It later gives
  /// the outcome to `end_exchange`.
  virtual bool carries(const SessionStep& /*scope*/, AnyValue /*request*/) { return false; }
  /// The response to a request whose owner is no user plane, or `UpfSilent`.
  virtual bool on_own_outcome(fsm::Step& /*step*/, std::uint64_t /*seid*/, AnyValue /*outcome*/) {
    return false;
  }
  virtual bool on_own_report(fsm::Step& /*step*/, const fsm::detail::PfcpArrival& /*arrival*/,
                             const pfcp::SessionReportRequest& /*request*/) {
    return false;
  }
  /// Its sessions are gone and its requests cancelled. The SMF then releases what it had there.
  virtual void on_upf_lost(fsm::Step& /*step*/, fsm::LinkId /*link*/) {}
};

/// True as soon as one feature returns true.
template <class... Parameters, class... Arguments>
bool ask_features(bool (Extension::*hook)(const SessionStep&, Parameters...),
                  const SessionStep& scope, Arguments&&... arguments) {
  return fsm::any_feature<Extension>(
      scope.step, [&](Extension& feature) { return (feature.*hook)(scope, arguments...); });
}

template <class... Parameters, class... Arguments>
void tell_features(void (Extension::*hook)(const SessionStep&, Parameters...),
                   const SessionStep& scope, Arguments&&... arguments) {
  fsm::each_feature<Extension>(scope.step,
                               [&](Extension& feature) { (feature.*hook)(scope, arguments...); });
}

/// Takes the session's user plane, which must be free, for a request to any of its UPFs.
template <class Request>
void request_for_feature(const SessionStep& scope, fsm::LinkId upf, const Request& request) {
  UserPlane& plane = scope.plane();
  assert(!plane.requester);
  plane.requester = scope.session.id;
  plane.for_feature = true;
  scope.core.pfcp.send_request(scope.step, {.link = upf, .supi = scope.session.supi}, plane.id,
                               request);
}

}  // namespace n1n2::smf::detail
