// Which shard an NGAP message goes to, and that exactly one answers a faulty message.
#include <n1n2/amf/router.h>

#include "rig.h"

namespace n1n2::test {
namespace {

class Router : public AmfTest {
 protected:
  Router() { config.shard.count = 4; }

  /// -1 for all of them.
  int shard_of(Bytes bytes) const {
    const fsm::BytesReceived input = {.link = 1, .bytes = bytes};
    const fsm::Destination to = amf::Router(config.shard).route(fsm::Input(input));
    return to.shard ? *to.shard : -1;
  }

  /// The shards that are given these bytes and answer them.
  std::string answering(std::string_view hex) {
    const std::vector<std::uint8_t> bytes = octets(hex);
    const int to = shard_of(bytes);
    std::string shards;
    for (std::uint8_t index = 0; index < config.shard.count; ++index) {
      if (to != -1 && to != index) continue;
      config.shard.index = index;
      amf = std::make_unique<amf::Amf>(config, fsm::Host{*crypto, random});
      give(fsm::LinkUp{.link = 1});
      give(fsm::BytesReceived{.link = 1, .bytes = bytes});
      if (!said().empty()) shards += std::to_string(index);
    }
    return shards;
  }
};

TEST_F(Router, FollowsTheAmfsIdWhereverAMessageHasIt) {
  EXPECT_EQ(shard_of(wire(ngap::UeContextReleaseComplete{.amf_ue_ngap_id = 0x1234'5603})), 3);
  EXPECT_EQ(shard_of(wire(ngap::ErrorIndication{.amf_ue_ngap_id = 6})), 2);
  const auto path_switch = octets("0019 00 0f 000002 00550002002a 006400020005");
  EXPECT_EQ(shard_of(path_switch), 1);
  EXPECT_EQ(shard_of(wire(ngap::ErrorIndication{.ran_ue_ngap_id = 6})), -1);
  EXPECT_EQ(shard_of(wire(setup_request())), -1);
}

TEST_F(Router, LooksIntoAnInitialMessageForItsTmsi) {
  for (const std::uint32_t tmsi : {0x701U, 0x702U}) {
    const Bytes request = wire(nas::ServiceRequest{.s_tmsi = {.tmsi = tmsi}});
    EXPECT_EQ(shard_of(wire(initial_message({}, request))), tmsi % 4);
  }
}

TEST_F(Router, HasOneShardAnswerWhatDoesNotDecode) {
  EXPECT_EQ(answering("002e 40 7f 000004 000a00020007 00550002002a"), "3");
  EXPECT_EQ(answering("0019 00 7f 000004 00550002002a 006400020005"), "1");
  EXPECT_EQ(answering("002e 40 7f 000004 000a0002"), "0");
  EXPECT_EQ(answering("000f 40 7f 000004 00550002002a"), "0");
  EXPECT_EQ(answering("0015 00 7f 000004"), "0");
  EXPECT_EQ(answering("ffff"), "0");
}

TEST_F(Router, HasOneShardAnswerAPathSwitchWithoutItsSource) {
  EXPECT_EQ(answering("0019 00 09 000001 00550002002a"), "0");
}

}  // namespace
}  // namespace n1n2::test
