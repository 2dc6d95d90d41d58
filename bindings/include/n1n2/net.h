// What a host needs of the network on Linux: an event loop, SCTP, UDP and TCP.
//
// Each object owns its sockets and borrows its loop, whose thread alone uses it, except where a
// function says "any thread".
#pragma once

#include <n1n2/net/address.h>
#include <n1n2/net/descriptor.h>
#include <n1n2/net/limits.h>
#include <n1n2/net/loop.h>
#include <n1n2/net/sctp.h>
#include <n1n2/net/tcp.h>
#include <n1n2/net/udp.h>
