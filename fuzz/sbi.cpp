// The service calls on the wire. An input is an exchange: a line such as "standard 201 POST /path",
// the request's body, a rule of "=", and the response's body. One that starts with "-" is
// multipart.
#include <algorithm>
#include <map>
#include <sstream>

#include <n1n2/reflect/text.h>
#include <n1n2/sbi.h>
#include <n1n2/sim.h>

#include "target.h"

namespace n1n2::fuzz {
namespace {

constexpr std::string_view rule = "\n=====\n";
constexpr fsm::PeerId peer = 1;
/// Enough for the SMF of a session in a context transfer.
constexpr fsm::PeerId peer_count = 16;

/// Its own peer, under the number 1.
std::unique_ptr<sbi::Endpoint> make_endpoint(bool ours) {
  sbi::Config config = {.self = {{}, "http://nf1", "00000000-0000-4000-8000-000000000000"}};
  for (fsm::PeerId id = 1; id <= peer_count; ++id)
    config.peers.push_back({id, {sbi::NfType::other, "http://nf" + std::to_string(id)}, ours});
  return *sbi::Endpoint::create(config);
}

std::vector<sbi::Header> headers_for(std::string_view body) {
  return {{"content-type", body.starts_with('-') ? "multipart/related; boundary=n1n2-boundary"
                                                 : "application/json"},
          {"location", "http://nf1/nsmf-pdusession/v1/sm-contexts/urn:1"}};
}

bool is_one_line(std::string_view text) {
  return std::ranges::all_of(text, [](char c) { return c >= ' ' && c <= '~'; });
}

class Exchanges final : public Target {
 public:
  /// The two differ in their seeds, so that each reader gets its share of a campaign.
  Exchanges(std::string name, bool multipart) : Target(std::move(name)), multipart_(multipart) {}

  bool run(ByteSpan input, Witness& witness) const override {
    const Headed headed = Headed::split(input);
    const std::string_view bodies = as_text(headed.body);
    std::string kind;
    sbi::Request request = {.body = std::string(bodies.substr(0, bodies.find(rule)))};
    sbi::Response response = {.body = std::string(bodies.substr(
                                  std::min(bodies.size(), request.body.size() + rule.size())))};
    std::istringstream(std::string(headed.head)) >> kind >> response.status >> request.method >>
        request.path;
    request.headers = headers_for(request.body);
    response.headers = headers_for(response.body);

    const auto endpoint = make_endpoint(kind == "ours");
    const sbi::Incoming first = endpoint->receive(peer, 1, request);
    const Witness::Story story(witness, [&] {
      return first.call() != nullptr ? to_text(*first.call()) : first.fault() + '\n';
    });
    require(is_one_line(first.fault()), "a fault is one line");
    if (first.call() == nullptr) return false;

    sbi::Outgoing out = endpoint->call({peer, 1, first.call()->request});
    if (out.exchanges().empty()) return true;
    sbi::Exchange& exchange = out.exchanges().front();
    const sbi::Incoming second = endpoint->receive(peer, 1, exchange.request);
    require(second.call() != nullptr, "a request that is read and written can be read");
    require(&second.call()->request.type() == &first.call()->request.type(), "it is the same call");

    for (sbi::Exchange& each : out.exchanges()) each.response = response;
    const fsm::Response reply = endpoint->finish(out).response;
    require(reply && is_one_line(out.fault()), "any response makes a reply");
    if (!out.fault().empty()) return true;
    exchange.response = endpoint->answer(second, reply);
    require(endpoint->finish(out).response && out.fault().empty(),
            "a response that is read and written can be read");
    return true;
  }

  Seeds seeds(const Sources& sources) const override {
    std::map<std::string, Blob> found;
    for (const sim::ScenarioInfo& info : sim::scenarios()) {
      if (info.is_crowd || info.is_group || (sources.few && info.name != "transfer-first"))
        continue;
      const auto experiment = sim::make_experiment(info.name);
      if (!experiment) return experiment.error();
      auto simulation = sim::Simulation::start(experiment->scenario);
      if (!simulation) return simulation.error();
      simulation->run();
      std::map<std::tuple<sim::NodeId, sim::NodeId, fsm::Token>, fsm::Request> calls;
      for (const sim::Entry& entry : simulation->flow()) {
        if (const auto* call = entry.as<fsm::CallReceived>())
          calls[{entry.from, entry.to, call->token}] = call->request;
        const auto* reply = entry.as<fsm::ReplyReceived>();
        if (reply == nullptr) continue;
        for (const bool ours : {false, true})
          add_seed(ours, calls[{entry.to, entry.from, reply->token}], reply->response, found);
      }
    }
    std::vector<Blob> seeds;
    seeds.reserve(found.size());
    for (const auto& [kind, seed] : found) seeds.push_back(seed);
    return seeds;
  }

 private:
  /// One for each kind of peer, call and reply.
  void add_seed(bool ours, const fsm::Request& call, const fsm::Response& reply,
                std::map<std::string, Blob>& found) const {
    const std::string kind = ours ? "ours " : "standard ";
    const std::string key = kind + std::string(call.name()).append(reply.name());
    if (found.contains(key)) return;
    const auto endpoint = make_endpoint(ours);
    sbi::Outgoing out = endpoint->call({peer, 1, call});
    if (out.exchanges().empty()) return;
    const sbi::Request& request = out.exchanges().front().request;
    const sbi::Response response = endpoint->answer(endpoint->receive(peer, 1, request), reply);
    if (multipart_ != (request.body.starts_with('-') || response.body.starts_with('-'))) return;
    found[key] = blob_of(kind + std::to_string(response.status) + ' ' + request.method + ' ' +
                         request.path + '\n' + request.body + std::string(rule) + response.body);
  }

  bool multipart_;
};

}  // namespace

void add_sbi_targets(Targets& targets) {
  targets.push_back(std::make_unique<Exchanges>("sbi", false));
  targets.push_back(std::make_unique<Exchanges>("multipart", true));
}

}  // namespace n1n2::fuzz
