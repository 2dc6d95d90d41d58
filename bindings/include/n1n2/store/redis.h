// The store in one Redis server, which must write each change to its disk before it answers.
//
// It connects when it is first used, and again after each fault. Records travel and lie in the
// clear, with their keys: see docs/failover.md.
//
//   auto redis = store::make_redis({.address = net::Address::loopback(6379)});
#pragma once

#include <memory>
#include <string>

#include <n1n2/net/address.h>
#include <n1n2/store.h>

namespace n1n2::store {

struct RedisOptions {
  /// The path of a Unix socket. Without one, `address` is used.
  std::string socket{};
  net::Address address{};
  std::string password{};
  /// Begins each key. Every set of instances needs its own.
  std::string prefix = "n1n2";
  /// For connecting, and for each answer.
  fsm::Duration timeout = fsm::seconds(2);
};

std::unique_ptr<Store> make_redis(RedisOptions options);

}  // namespace n1n2::store
