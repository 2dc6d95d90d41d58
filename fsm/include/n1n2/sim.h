// The simulator: runs any machines together in virtual time, or searches every order of delivery.
//
// One thread uses a Simulation at a time. Threads may share all else while none changes it, a
// Scenario only if its functions and hooks allow it.
//
// docs/simulator.md shows how to write a scenario and an invariant.
#pragma once

#include <n1n2/sim/expectation.h>
#include <n1n2/sim/explorer.h>
#include <n1n2/sim/fleet.h>
#include <n1n2/sim/flow.h>
#include <n1n2/sim/multihoming.h>
#include <n1n2/sim/network.h>
#include <n1n2/sim/policy.h>
#include <n1n2/sim/scenario.h>
#include <n1n2/sim/scenarios.h>
#include <n1n2/sim/shards.h>
#include <n1n2/sim/simulation.h>
#include <n1n2/sim/testbed.h>
#include <n1n2/sim/trace.h>
