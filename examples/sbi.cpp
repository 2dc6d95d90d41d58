// Attaches machines to an HTTP/2 stack. This one stands in for yours, and works in memory.
#include <chrono>
#include <cstdio>
#include <functional>
#include <map>
#include <memory>
#include <set>

#include <n1n2/reflect/text.h>
#include <n1n2/sbi.h>
#include <n1n2/udm.h>

using namespace n1n2;
using Clock = std::chrono::steady_clock;
using Respond = std::function<void(const sbi::Response&)>;

struct Stack {
  std::map<std::string, std::function<void(const sbi::Request&, Respond)>> servers;

  // Responds once, if only with 503 or 504.
  void send(const sbi::Request& request, const Respond& respond) {
    std::printf("%s %s\n", request.method.c_str(), request.path.c_str());
    servers.at(request.authority)(request, respond);
  }
};

// All that is needed between one network function and a stack.
struct Attachment {
  using CallId = std::pair<fsm::PeerId, fsm::Token>;
  struct Stream {
    sbi::Incoming call;
    Respond respond;
    Clock::time_point deadline = Clock::now() + std::chrono::seconds(15);
  };

  void on_output(const fsm::Output& output) {
    if (const auto* call = output.as<fsm::SendCall>()) send(*call);
    const auto* reply = output.as<fsm::SendReply>();
    if (reply == nullptr) return;
    while (auto stream = waiting.extract({reply->peer, reply->token}))
      stream.mapped().respond(endpoint->answer(stream.mapped().call, reply->response));
  }

  void send(const fsm::SendCall& call) {
    // A standard peer would take a repeat for a new call.
    if (call.token != 0 && !unfinished.emplace(call.peer, call.token).second) return;
    const auto out = std::make_shared<sbi::Outgoing>(endpoint->call(call));
    const auto open = std::make_shared<std::size_t>(out->exchanges().size());
    if (*open == 0) finish(*out);
    for (sbi::Exchange& exchange : out->exchanges()) {
      stack.send(exchange.request, [this, out, open, &exchange](const sbi::Response& response) {
        exchange.response = response;
        if (--*open == 0) finish(*out);
      });
    }
  }

  void finish(sbi::Outgoing& call) {
    const fsm::ReplyReceived reply = endpoint->finish(call);
    unfinished.erase({reply.peer, reply.token});
    give(reply);
  }

  void on_request(const sbi::Request& request, const Respond& respond) {
    sbi::Incoming in = endpoint->receive(endpoint->identify(request), ++requests, request);
    if (in.call() == nullptr) return respond(in.response());
    const fsm::CallReceived call = *in.call();
    waiting.emplace(CallId(call.peer, call.token), Stream{std::move(in), respond});
    give(call);
  }

  // Call it every second or so.
  void expire() {
    std::erase_if(waiting, [](const auto& entry) {
      const bool is_late = entry.second.deadline <= Clock::now();
      if (is_late) entry.second.respond({.status = 504});
      return is_late;
    });
  }

  template <class Input>
  void give(const Input& input) {
    to_machine(fsm::Input(input));
  }

  Stack& stack;
  std::unique_ptr<sbi::Endpoint> endpoint;
  std::function<void(const fsm::Input&)> to_machine{};
  std::set<CallId> unfinished{};
  std::multimap<CallId, Stream> waiting{};
  fsm::Token requests = 0;
};

int main() {
  const sbi::Function amf = {sbi::NfType::amf, "http://amf",
                             "7f0c2a54-9d1e-4b3a-8c55-000000000001"};
  const sbi::Function udm = {sbi::NfType::udm, "http://udm",
                             "7f0c2a54-9d1e-4b3a-8c55-000000000002"};
  const auto crypto = security::make_provider();
  if (!crypto) return 1;
  fsm::SystemRandom random;
  udm::Udm database({}, {**crypto, random});
  Stack stack;

  Attachment server = {stack, *sbi::Endpoint::create({.self = udm, .peers = {{1, amf}}})};
  stack.servers["udm"] = std::bind_front(&Attachment::on_request, &server);
  server.to_machine = [&](const fsm::Input& input) {
    fsm::Outbox outbox;
    database.handle({}, input, outbox);
    for (const fsm::Output& output : outbox) server.on_output(output);
  };
  const Supi supi = *Supi::parse("001010000000001");
  server.give(udm::Provision{{.supi = supi, .dnns = {*Dnn::parse("internet")}}});

  Attachment client = {stack, *sbi::Endpoint::create({.self = amf, .peers = {{2, udm}}})};
  client.to_machine = [](const fsm::Input& input) { std::puts(to_text(input).c_str()); };
  const services::GetAccessAndMobilityData question = {supi};
  client.send({.peer = 2, .token = 1, .request = question});
  server.expire();
}
