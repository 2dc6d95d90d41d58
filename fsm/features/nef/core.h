// The part that an AMF, an SMF, a UDM or a PCF plays in network exposure.
#pragma once

#include <map>
#include <set>
#include <string>

#include "run.h"

namespace n1n2::nef::detail {

enum class Kind : std::uint8_t { amf, smf, udm, pcf };

/// The indexes are caches, which `load` fills.
struct CoreRecords : Records<WatchedContext, EventReport, Redirection, RelocationRequest,
                             ProvisionedGroup, ExternalIdentity, GroupBinding, InfluencedContext> {
  Status load(reflect::Ref record);

  /// Each adds a record to the indexes, or takes it out. Do both around a change.
  void index(const WatchedContext& watch, bool is_added);
  void index(const ProvisionedGroup& group, bool is_added);
  void index(const ExternalIdentity& identity, bool is_added);
  void index(const InfluencedContext& influence, bool is_added);

  std::set<std::pair<Supi, ContextId>> watches_by_supi;
  /// Only an SMF keeps this one current, and reads it.
  std::set<std::pair<Supi, ContextId>> influences_by_supi;
  std::set<std::pair<Supi, std::uint64_t>> groups_by_supi;
  std::map<std::string, std::uint64_t, std::less<>> groups_by_external_id;
  std::map<std::string, std::uint64_t, std::less<>> identities_by_gpsi;
};

/// The event that one of a role's outputs stands for, if any.
using Observer = Opt<ReportEvent> (*)(const fsm::Output& output);

class Core final : public Agent<CoreRecords, CoreConfig> {
 public:
  Core(const CoreConfig& settings, Kind function, Observer observer)
      : Agent(settings), kind(function), observe_(observer) {}

  void on_output(fsm::Step& step, const fsm::Output& output) override;
  bool obey(Run& run, const fsm::Input& command) override;
  bool serve(Run& run, const Caller& caller, AnyValue request) override;
  bool deliver(Run& run, const Owner& owner, AnyValue trigger) override;

  std::span<const fsm::Procedure* const> procedures() const override;
  std::unique_ptr<fsm::Feature> make_like() const override {
    return std::make_unique<Core>(config, kind, observe_);
  }

  template <class T>
  bool is_full() const {
    return all<T>().size() >= config.max_records;
  }

  ProvisionedGroup* find_group(const Name& name);
  ProvisionedGroup* group_of(const Supi& supi);
  /// Null if there is no room, or if another group has its number.
  ProvisionedGroup* make_group(const Name& name);
  void set_group(ProvisionedGroup& group, const Group& content);
  /// Gives a trigger to the group's procedure in this kind of function, and frees one that is over.
  bool drive_group(Run& run, ProvisionedGroup& group, AnyValue trigger);

  /// Reports an event to each context that has the UE.
  void report(Run& run, const ReportEvent& event);
  /// Moves a subscription from one NEF to another.
  void redirect(Run& run, const Redirect& call);
  bool drive_watch(Run& run, ContextId id, AnyValue trigger);

  /// Only where that is its kind.
  const smf::Smf& smf() const;

  const Kind kind;

 private:
  bool subscribe(Run& run, const Caller& caller, const Interest& interest);
  void relocate(Run& run, const Caller& caller, const RelocateNef& command);
  bool serve_nef(Run& run, const Caller& caller, AnyValue request);
  void take_change(Run& run, const Caller& caller, const GroupProvisioned& change);
  void bind(Run& run, const Supi& supi);

  Observer observe_;
};

using GroupStep = Scoped<Core, ProvisionedGroup>;

extern const fsm::Procedure subscription;
extern const fsm::Procedure event_report;
extern const fsm::Procedure redirection;
extern const fsm::Procedure relocation_request;
extern const fsm::Procedure announcement;
extern const fsm::Procedure derivation;
extern const fsm::Procedure group_policy;
extern const fsm::Procedure group_binding;
extern const fsm::Procedure steering;

/// What only one kind of function answers. Each is false for any other request.
bool serve_as_udm(Run& run, Core& udm, const Caller& caller, AnyValue request);
bool serve_as_pcf(Run& run, Core& pcf, const Caller& caller, AnyValue request);
bool serve_as_amf_or_smf(Run& run, Core& core, const Caller& caller, AnyValue request);
void provision_identity(Run& run, Core& udm, const ProvisionIdentity& command);
/// Gives the group to the UDM's feature of <n1n2/groups.h>, if the settings say so.
void define_membership(Run& run, const Core& udm, const ProvisionedGroup& group);

/// At a PCF. A request with no DNAI ends the context's influence.
void steer(Run& run, Core& pcf, const AuthorizePolicy& request);
void take_influence(Run& run, Core& smf, const Caller& caller, const InfluenceTraffic& request);
/// Fills in the event's session, of which it has the ID, and its DNAI.
void steer_new_session(Run& run, const Core& smf, ReportEvent& established);
std::vector<MemberSession> sessions_of(const Core& smf, List<Supi> supis);

inline Group exported(const ProvisionedGroup& group, const Pool& pool) {
  return {group.data, listed(pool, group.members)};
}
std::vector<Supi> supis_of(std::span<const Member> members);

/// A MANAGE UE POLICY COMMAND that routes the group's data network over its slice, both of which
/// the policy must have. With no policy it deletes that rule.
Bytes ue_policy_command(fsm::Step& step, const Plmn& plmn, const Opt<Policy>& policy);

}  // namespace n1n2::nef::detail
