// Stands for the reader's own code, which the manual's examples call.
#pragma once

namespace manual {

void use(const auto&... /*values*/) {}
void send(const auto&... /*values*/) {}
void handle(const auto&... /*values*/) {}
void log(const auto&... /*values*/) {}
void report(const auto& /*error*/) {}

}  // namespace manual
