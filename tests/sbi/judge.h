// What the tests of the service calls share: the OpenAPI judge, and an endpoint for each node.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include <n1n2/sbi.h>
#include <n1n2/sim/network.h>

namespace n1n2::test {

/// "valid", or what is wrong, for each. The status 0 stands for no response.
std::vector<std::string> openapi_verdicts(const std::vector<sbi::Exchange>& exchanges);
/// For a failure's message, and to tell equal ones.
std::string text_of(const sbi::Exchange& exchange);

/// By NodeId, for the nodes that have a link for service calls.
std::vector<std::unique_ptr<sbi::Endpoint>> endpoints_of(const sim::Network& network, bool ours);

}  // namespace n1n2::test
