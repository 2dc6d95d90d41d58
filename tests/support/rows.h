// Holds a test program to reaching every row of the transition tables of the machines that it
// watches. The program fails at its end if one is left, unless a filter chose its cases.
//
//   amf::Amf machine(config, host);
//   test::watch_rows(machine);
#pragma once

#include <n1n2/fsm/machine.h>

namespace n1n2::test {

void watch_rows(fsm::Machine& machine);
/// Only those of one of its features.
void watch_rows(fsm::Machine& machine, const fsm::Feature& feature);
/// The same for the tables of its features alone.
void watch_feature_rows(fsm::Machine& machine);

}  // namespace n1n2::test
