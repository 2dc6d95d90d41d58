// Every call and reply of every scenario is converted as it is sent, and converted back. The
// OpenAPI files judge what would have travelled.
#include <map>
#include <set>

#include <gmock/gmock.h>

#include <n1n2/json.h>
#include <n1n2/roles.h>
#include <n1n2/sim.h>

#include "judge.h"
#include "support/data.h"

namespace n1n2 {
namespace {

using namespace services;
using Names = std::set<std::string>;

/// What a standard peer does not get, or gets in another form.
const std::map<std::string, std::vector<std::string_view>> lost_members = {
    {"RegisterAmf", {"registration_ref"}},
    {"DeregisterAmf", {"registration_ref"}},
    {"UpdateSmContexts", {"supi", "form", "delete_an_tunnel"}},
    {"SmContextUpdate", {"pdu_session_id", "sequence"}},
    {"ReleaseSmContext", {"only_if_serving"}},
    {"SmContextReleased", {"sm_context_ref"}},
    {"N1N2MessageTransfer", {"sm_context_ref"}},
    {"TransferUeContext", {"activates_wanted"}},
    {"UeContextTransferred", {"default_dnn", "overlap", "active"}},
    {"CreateSmContextFromEps", {"linked_ebi", "flows", "delivers_context"}},
    {"SmContextFromEpsCreated", {"qfis", "context"}},
    {"AssignEbis", {"kept"}},
};

void clear_lost(const reflect::Type& type, const void* copy, Arena& arena) {
  const reflect::Mut record(type, const_cast<void*>(copy), &arena);
  const auto lost = lost_members.find(type.name);
  if (lost == lost_members.end()) return;
  for (const std::string_view name : lost->second) record.clear(*type.find_field(name));
}

/// With its keys and its side record.
template <class Family>
std::string text_of(const Family& record, bool ours) {
  HeapArena arena;
  const Family copy = *clone(record, arena);
  if (!ours) {
    clear_lost(copy.type(), copy.address(), arena);
    if (const auto* call = copy.AnyValue::template as<UpdateSmContexts>()) {
      for (const SmContextUpdate& each : call->updates)
        clear_lost(reflect::type_of<SmContextUpdate>(), &each, arena);
    }
    // A UE that is named by its SUPI is not named by its GUTI too.
    const reflect::Field* guti = copy.type().find_field("guti");
    if (guti != nullptr && reflect::ref(copy).member(*copy.type().find_field("supi")))
      reflect::Mut(copy.type(), const_cast<void*>(copy.address()), &arena).clear(*guti);
  }
  return json::write(copy, {.secrets = true, .registry = &catalog::machine_registry()});
}

/// The calls and replies of <n1n2/fsm/services.h>.
Names service_records() {
  Names names;
  for (const reflect::Schema* schema : catalog::record_schemas()) {
    if (std::string_view(schema->name) != "services") continue;
    for (const reflect::Type* type : schema->types) {
      if (type->family != nullptr) names.insert(type->name);
    }
  }
  return names;
}

struct Findings {
  std::map<std::string, sbi::Exchange> distinct;
  Names converted;
  std::size_t calls = 0;
  std::size_t replies = 0;
  std::size_t split = 0;
  std::size_t without_standard_form = 0;
  std::size_t not_sent = 0;
};

/// Follows one run, beside the simulator's own delivery.
class Shadow {
 public:
  Shadow(const sim::Scenario& scenario, bool ours, Findings& findings)
      : ours_(ours), endpoints_(test::endpoints_of(scenario.network, ours)), findings_(findings) {}

  void see(sim::NodeId node, const fsm::Output& output) {
    if (const auto* call = output.as<fsm::SendCall>()) send(node, *call);
    if (const auto* reply = output.as<fsm::SendReply>()) answer(node, *reply);
  }

 private:
  struct Call {
    sbi::Outgoing outgoing;
    std::vector<sbi::Incoming> incoming{};
    bool is_service = false;
    SmContextRef* created = nullptr;
  };

  void keep(const sbi::Exchange& exchange) {
    findings_.distinct.try_emplace(test::text_of(exchange), exchange);
  }

  /// The shadow of a standard peer has not seen the calls of groups, nor those of the added forms.
  bool is_nothing_to_a_standard_peer(const fsm::Request& request) {
    if (const auto* move = request.as<CreateSmContextFromEps>())
      return !move->ue_eps_pdn_connection;
    if (const auto* end = request.as<DeregisterAmf>()) return !registered_.contains(end->supi);
    // Nor is an AMF told of a context that it has replaced (TS 29.502 §5.2.2.2.1).
    const auto* news = request.as<SmContextReleased>();
    return news != nullptr && latest_[{news->supi, news->pdu_session_id}] != news->sm_context_ref;
  }

  void send(sim::NodeId from, const fsm::SendCall& sent) {
    static const Names services = service_records();
    const std::string name(sent.request.name());
    Call call = {endpoints_[from]->call(sent), {}, services.contains(name)};
    const std::span<sbi::Exchange> exchanges = call.outgoing.exchanges();
    findings_.without_standard_form += call.is_service ? 0 : 1;
    if (!call.is_service && !ours_) {
      EXPECT_THAT(call.outgoing.fault(), testing::HasSubstr("no standard form"));
      return;
    }
    if (const auto* registration = sent.request.as<RegisterAmf>())
      registered_.insert(registration->supi);
    if (const auto* create = sent.request.as<CreateSmContext>())
      *(call.created = &latest_[{create->supi, create->pdu_session_id}]) = 0;
    const bool is_void = !ours_ && is_nothing_to_a_standard_peer(sent.request);
    if (exchanges.empty()) {
      EXPECT_TRUE(is_void) << call.outgoing.fault();
      ++findings_.not_sent;
      return;
    }
    const auto* updates = sent.request.as<UpdateSmContexts>();
    for (sbi::Exchange& exchange : exchanges) {
      sbi::Endpoint& callee = *endpoints_[exchange.peer];
      const sbi::Incoming& in = call.incoming.emplace_back(
          callee.receive(callee.identify(exchange.request), 1, exchange.request));
      ASSERT_EQ(in.fault(), "") << test::text_of(exchange);
      exchange.response = in.response();
      if (call.is_service) keep(exchange);
      if (in.call() == nullptr) {
        ASSERT_TRUE(is_void || exchange.request.path.ends_with("/sdm-subscriptions"));
        continue;
      }
      EXPECT_EQ(in.call()->peer, from);
      EXPECT_EQ(in.call()->token, ours_ && sent.token != 0 ? sent.token : 1);
      UpdateSmContexts one;
      if (updates != nullptr)
        one.updates = updates->updates.from(call.incoming.size() - 1).first(1);
      const fsm::Request expected = updates != nullptr && !ours_ ? one : sent.request;
      EXPECT_EQ(text_of(in.call()->request, ours_), text_of(expected, ours_));
    }
    findings_.calls += call.is_service ? 1 : 0;
    findings_.split += updates != nullptr && exchanges.size() > 1 ? 1 : 0;
    findings_.converted.insert(name);
    open_.insert_or_assign({from, sent.peer, sent.token}, std::move(call));
  }

  void answer(sim::NodeId from, const fsm::SendReply& sent) {
    const auto found = open_.find({sent.peer, from, sent.token});
    if (found == open_.end()) return;
    Call& call = found->second;
    if (const auto* made = sent.response.as<SmContextCreated>();
        made != nullptr && call.created != nullptr)
      *call.created = made->sm_context_ref;
    const auto* results = sent.response.as<SmContextsUpdated>();
    for (std::size_t i = 0; i < call.incoming.size(); ++i) {
      if (call.incoming[i].call() == nullptr) continue;
      SmContextsUpdated one;
      if (results != nullptr) one.results = results->results.from(i).first(1);
      sbi::Exchange& exchange = call.outgoing.exchanges()[i];
      exchange.response = endpoints_[from]->answer(
          call.incoming[i], results != nullptr && !ours_ ? one : sent.response);
      if (call.is_service) keep(exchange);
    }
    const fsm::ReplyReceived reply = endpoints_[sent.peer]->finish(call.outgoing);
    EXPECT_EQ(call.outgoing.fault(), "");
    EXPECT_EQ(std::pair(reply.peer, reply.token), std::pair(from, sent.token));
    EXPECT_EQ(text_of(reply.response, ours_), text_of(sent.response, ours_))
        << test::text_of(call.outgoing.exchanges().front());
    findings_.replies += call.is_service ? 1 : 0;
    findings_.converted.emplace(sent.response.name());
  }

  bool ours_;
  std::vector<std::unique_ptr<sbi::Endpoint>> endpoints_;
  Findings& findings_;
  std::set<Supi> registered_;
  std::map<std::pair<Supi, std::uint8_t>, SmContextRef> latest_;
  std::map<std::tuple<sim::NodeId, sim::NodeId, fsm::Token>, Call> open_;
};

void follow(std::string_view name, const sim::ScenarioOptions& options, Findings& ours,
            Findings& standard, std::size_t& runs,
            const std::function<void(sim::Testbed&)>& adjust = {}) {
  SCOPED_TRACE(name);
  auto experiment = sim::make_experiment(name, options, adjust);
  ASSERT_TRUE(experiment) << experiment.error().message();
  if (experiment->testbed.amfs.empty()) return;
  sim::Scenario& scenario = experiment->scenario;
  Shadow shadows[] = {{scenario, true, ours}, {scenario, false, standard}};
  for (sim::NodeId node = 1; node <= scenario.network.node_count(); ++node) {
    scenario.network.add_watcher(node, [&, node](auto&, const fsm::Outbox& outbox, auto&) {
      for (const fsm::Output& output : outbox) {
        for (Shadow& shadow : shadows) shadow.see(node, output);
      }
    });
  }
  sim::RunOptions run = experiment->run;
  run.check_every = run.max_steps;
  auto simulation = sim::Simulation::start(scenario, run);
  ASSERT_TRUE(simulation) << simulation.error().message();
  simulation->run();
  ++runs;
}

TEST(Scenarios, EveryCallIsValidAndConvertsBack) {
  Findings ours;
  Findings standard;
  std::size_t runs = 0;
  for (const sim::ScenarioInfo& info : sim::scenarios()) {
    follow(info.name, info.is_group ? sim::ScenarioOptions{.members = 3} : sim::ScenarioOptions{},
           ours, standard, runs);
  }
  for (const auto form : {ActivationForm::activate_delete, ActivationForm::reactivate})
    follow("release-first", {.form = form, .refused = {3}}, ours, standard, runs);
  for (const char* name : {"idle-move", "handover-to-5gs", "handover-partial-admission"}) {
    follow(name, {}, ours, standard, runs, [](sim::Testbed& bed) {
      for (auto& amf : bed.amfs) amf.config.n26.form = amf::ContextForm::pdn_connection;
    });
  }

  EXPECT_THAT(ours.converted, testing::IsSupersetOf(service_records()));
  EXPECT_EQ(standard.converted, service_records());
  EXPECT_GT(standard.split, 0U);
  EXPECT_EQ(ours.split, 0U);

  std::printf("%zu runs: %zu calls and %zu replies, and %zu calls with no standard form\n", runs,
              ours.calls, ours.replies, ours.without_standard_form);
  std::printf("to standard peers: %zu calls and %zu replies, %zu split, %zu not sent\n",
              standard.calls, standard.replies, standard.split, standard.not_sent);
  N1N2_NEEDS(standards_dir);
  ours.distinct.merge(standard.distinct);
  std::vector<sbi::Exchange> exchanges;
  exchanges.reserve(ours.distinct.size());
  for (const auto& [text, exchange] : ours.distinct) exchanges.push_back(exchange);
  const std::vector<std::string> verdicts = test::openapi_verdicts(exchanges);
  for (std::size_t i = 0; i < exchanges.size(); ++i)
    EXPECT_EQ(verdicts[i], "valid") << test::text_of(exchanges[i]);
  std::printf("%zu distinct exchanges judged\n", exchanges.size());
}

}  // namespace
}  // namespace n1n2
