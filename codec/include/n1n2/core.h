// Everything that a generated header builds on: values, arenas, identities, decode and encode.
//
// A protocol's header, such as <n1n2/ngap.h>, includes this one. Reflection is in <n1n2/reflect.h>.
//
// Threads may read a value at once, while none writes it. They may run the functions at once too,
// each with its own arena or pool, since nothing else keeps state.
#pragma once

#include <n1n2/core/address.h>
#include <n1n2/core/arena.h>
#include <n1n2/core/bits.h>
#include <n1n2/core/codec.h>
#include <n1n2/core/described.h>
#include <n1n2/core/encoded.h>
#include <n1n2/core/hex.h>
#include <n1n2/core/identity.h>
#include <n1n2/core/pool.h>
#include <n1n2/core/session_set.h>
#include <n1n2/core/small.h>
#include <n1n2/detail/choice.h>
