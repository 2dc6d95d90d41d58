#include "judge.h"

#include <set>
#include <sstream>

#include <n1n2/reflect/text.h>
#include <n1n2/roles.h>

#include "support/data.h"
#include "support/process.h"

namespace n1n2::test {
namespace {

std::string hex_of(std::string_view text) {
  return to_hex({reinterpret_cast<const std::uint8_t*>(text.data()), text.size()});
}

std::string lines_of(const std::vector<sbi::Header>& headers) {
  std::string text;
  for (const sbi::Header& each : headers) text += each.name + ": " + each.value + "\r\n";
  return text;
}

sbi::Function function_of(sim::NodeId node) {
  return {.type = sbi::NfType::other,
          .api_root = "http://node" + std::to_string(node) + ".example:8080",
          .instance_id = "00000000-0000-4000-8000-" + std::to_string(100'000'000'000 + node)};
}

}  // namespace

std::vector<std::string> openapi_verdicts(const std::vector<sbi::Exchange>& exchanges) {
  std::ostringstream input;
  for (const auto& [peer, request, response] : exchanges) {
    input << request.method << '\t' << request.path << '\t' << hex_of(lines_of(request.headers))
          << '\t' << hex_of(request.body) << '\t' << response.status << '\t'
          << hex_of(lines_of(response.headers)) << '\t' << hex_of(response.body) << '\n';
  }
  // Debian's own Python, which has Debian's packages.
  const Finished judged =
      run({"/usr/bin/python3", "-B", N1N2_OPENAPI_JUDGE, standards_dir() / "openapi"}, input.str());
  EXPECT_EQ(judged.status, 0) << judged.err;
  std::vector<std::string> verdicts;
  std::istringstream out(judged.out);
  for (std::string line; std::getline(out, line);) verdicts.push_back(line);
  verdicts.resize(exchanges.size(), "no verdict");
  return verdicts;
}

std::string text_of(const sbi::Exchange& exchange) {
  const auto& [peer, request, response] = exchange;
  return request.method + ' ' + request.path + ' ' + escaped(request.body) + " -> " +
         std::to_string(response.status) + ' ' + escaped(response.body);
}

std::vector<std::unique_ptr<sbi::Endpoint>> endpoints_of(const sim::Network& network, bool ours) {
  std::set<sim::NodeId> nodes;
  for (fsm::LinkId id = 1; id <= network.link_count(); ++id) {
    const sim::Link& link = network.link(id);
    if (link.medium == sim::Medium::service) nodes.insert({link.first, link.second});
  }
  sbi::Config config = {.registry = &catalog::machine_registry()};
  for (const sim::NodeId node : nodes) config.peers.push_back({node, function_of(node), ours});
  std::vector<std::unique_ptr<sbi::Endpoint>> endpoints(network.node_count() + 1);
  for (const sim::NodeId node : nodes) {
    config.self = function_of(node);
    endpoints[node] = *sbi::Endpoint::create(config);
  }
  return endpoints;
}

}  // namespace n1n2::test
