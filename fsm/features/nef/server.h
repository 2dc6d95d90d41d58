// The NEF: its records, and what its procedures share.
#pragma once

#include "run.h"

namespace n1n2::nef::detail {

using ServerRecords = Records<ServedContext, Relocation, Takeover, Errand, Provisioning>;

class Server final : public Agent<ServerRecords, Config> {
 public:
  using Agent::Agent;

  bool on_input(fsm::Step& step, const fsm::Input& input) override;
  bool obey(Run& run, const fsm::Input& command) override;
  bool serve(Run& run, const Caller& caller, AnyValue request) override;
  bool deliver(Run& run, const Owner& owner, AnyValue trigger) override;

  std::span<const fsm::Procedure* const> procedures() const override;
  std::unique_ptr<fsm::Feature> make_like() const override {
    return std::make_unique<Server>(config);
  }
  Status check() const override;

  fsm::Contexts<ServedContext>& contexts() { return all<ServedContext>(); }
  bool is_full() const { return all<ServedContext>().size() >= config.max_contexts; }
  bool is_halted() const;
  /// By rising ID.
  std::vector<ServedContext*> contexts_in(const Scope& scope);

  /// Gives a trigger to one of a context's procedures, and then whatever has waited for that.
  bool drive_context(Run& run, Part part, ServedContext& context, AnyValue trigger);
  /// Begins what waits for the context, if that is free, and frees one that is over.
  void settle(Run& run, ServedContext& context);

 private:
  void halt();
  bool serve_af(Run& run, const Caller& caller, AnyValue request);
  bool serve_partner(Run& run, const Caller& caller, AnyValue request);
  void request_of_af(Run& run, const Caller& caller, ContextId id, AnyValue request);
  void create(Run& run, const Caller& caller, const CreateContext& request);
  void look_up_again(Run& run, const Name& group);
};

using ContextStep = Scoped<Server, ServedContext>;

extern const fsm::Procedure attachment;
extern const fsm::Procedure mirroring;
extern const fsm::Procedure departure;
extern const fsm::Procedure arrival;
extern const fsm::Procedure relocation;
extern const fsm::Procedure takeover;
extern const fsm::Procedure event_relay;
extern const fsm::Procedure trigger_report;
extern const fsm::Procedure publication;
extern const fsm::Procedure retirement;
extern const fsm::Procedure provisioning;

/// No procedure is running on it. One runs at a time, so its calls to a peer cannot cross.
bool is_free(const ServedContext& context);
bool serves(const ServedContext& context);
NefContext exported(const ServedContext& context, const Pool& pool);

/// None if the terms name a service that this NEF does not know.
Opt<Route> route_of(const Config& config, const Terms& terms);

void note_sessions(Pool& pool, ServedContext& context, const SessionsFound& found);
void note_session(Pool& pool, ServedContext& context, const NotifyNef& notice);

/// Has the next Mirror subscribe again wherever it is wanted, and store the context.
void outdate(ServedContext& context);
/// For a context whose subscriptions others have moved to this NEF.
void assume_subscribed(ServedContext& context);
/// Cancels, at each of the functions that the context needs, what `nef` has subscribed to.
void cancel_for(Run& run, const ServedContext& context, fsm::PeerId nef);

/// Counts one context of a relocation or a takeover. True if it is the last that was open.
bool count(Pool& pool, Tally& tally, const Settled& settled);

/// Makes a record for a request, and gives the request to its procedure.
template <class Record>
void start(Run& run, Server& server, const fsm::Procedure& procedure, const Caller& caller,
           AnyValue request) {
  Record& record = server.all<Record>().create(run.new_number());
  record.caller = caller;
  drive<Record>(run, server, procedure, record.id, request);
}

}  // namespace n1n2::nef::detail
