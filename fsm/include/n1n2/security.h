// 5GS and EPS security on bytes: authentication, the key hierarchy, NAS protection and SUCI.
//
// Every function takes the Provider that does its cryptography, and keeps nothing. Keys and
// counters are plain values that the caller owns. Randomness is always an argument.
// Threads may run these at once, each with its own Provider.
//
//   auto provider = *security::make_provider();
//   auto vector = security::make_vector(*provider, credentials, sqn, rand, network_name);
//   auto answer = security::answer_challenge(*provider, credentials, usim, vector.rand,
//                                            vector.autn, network_name);
#pragma once

#include <n1n2/security/aka.h>
#include <n1n2/security/algorithms.h>
#include <n1n2/security/keys.h>
#include <n1n2/security/milenage.h>
#include <n1n2/security/nas.h>
#include <n1n2/security/provider.h>
#include <n1n2/security/suci.h>
#include <n1n2/security/types.h>
