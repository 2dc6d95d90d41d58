// What a host needs to drive any machine: its interface, inputs, outputs, service calls and hooks.
//
// Each role has a header of its own, such as <n1n2/amf.h>. The host owns each machine and each
// outbox. One thread uses a machine at a time; machines that share no Host and no hooks may run on
// different threads.
#pragma once

#include <n1n2/fsm/host.h>
#include <n1n2/fsm/io.h>
#include <n1n2/fsm/machine.h>
#include <n1n2/fsm/outbox.h>
#include <n1n2/fsm/radio.h>
#include <n1n2/fsm/services.h>
#include <n1n2/fsm/shards.h>
#include <n1n2/fsm/time.h>
