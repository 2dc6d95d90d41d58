// Each test plants one fault in a network that is otherwise sound, and sees it caught.
#include <gmock/gmock.h>

#include <n1n2/fsm/step.h>
#include <n1n2/gtpv2.h>
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>
#include <n1n2/ngap.h>
#include <n1n2/s1ap.h>

#include "played.h"
#include "sim/forwarding_provider.h"

namespace n1n2::sim {
namespace {

using test::Played;
using test::value_of;
using testing::Contains;
using testing::IsEmpty;
using testing::Not;

Experiment small_race(const char* name, const std::function<void(Testbed&)>& adjust = {}) {
  return value_of(
      make_experiment(name, {.wanted = {1}, .active = {1, 2}, .sessions = {{1}, {2}}}, adjust));
}

void expect_caught(const Experiment& experiment, const char* invariant) {
  const Played played(experiment);
  EXPECT_THAT(played.violated(), Contains(invariant)) << played.flow();
  EXPECT_THAT(test::violated(value_of(explore(experiment.scenario))), Contains(invariant));
}

/// Replaces or drops the messages of one type that come in.
template <class Message>
struct Tamper final : fsm::Hooks {
  using Edit = std::function<bool(Message& message)>;
  explicit Tamper(Edit change) : edit(std::move(change)) {}

  AnyValue on_message(const fsm::Passage& passage, AnyValue message, Arena& arena) override {
    const auto* original = message.as<Message>();
    if (original == nullptr || passage.heading != fsm::Passage::Heading::in) return message;
    Message copy = *original;
    return edit(copy) ? AnyValue(message.type(), &arena.keep(copy)) : AnyValue();
  }

  Edit edit;
};

template <class Message>
void tamper(Testbed& bed, NodeId node, typename Tamper<Message>::Edit edit) {
  bed.network.add_hooks(node, std::make_shared<Tamper<Message>>(std::move(edit)));
}

template <class Message>
void ignore(Testbed& bed, NodeId node) {
  tamper<Message>(bed, node, [](const Message&) { return false; });
}

NodeId core_of(const Testbed& bed) {
  return bed.amfs.empty() ? bed.mmes[0].node : bed.amfs[0].node;
}

void expect_caught(const char* name, const char* invariant, void (*plant)(Testbed& bed)) {
  expect_caught(value_of(make_experiment(name, {}, plant)), invariant);
}

TEST(Planted, NothingIsFoundWithoutAFault) {
  EXPECT_THAT(Played(small_race("activate-first")).violated(), IsEmpty());
}

TEST(Planted, WantedActive) { expect_caught(small_race("naive"), "wanted-active"); }

// The SMF that holds the session that stays behind gets no call from the AMF in the race.
TEST(Planted, NoStaleTunnel) {
  Experiment race = small_race("activate-first");
  race.scenario.set_up = [set_up = race.scenario.set_up, bed = race.testbed](Simulation& run) {
    Parsed<void> ready = set_up(run);
    run.set_copies(*bed.network.find_link(bed.amfs[0].node, bed.smfs[1].node), bed.amfs[0].node, 0);
    return ready;
  };
  expect_caught(race, "no-stale-tunnel");
}

// The UE is told that a session is gone, which the network still has.
TEST(Planted, ViewsAgree) {
  const Experiment race = small_race("transfer-first", [](Testbed& bed) {
    tamper<nas5gs::RegistrationAccept>(bed, bed.ues[0].node,
                                       [](nas5gs::RegistrationAccept& accept) {
                                         if (accept.pdu_session_status)
                                           accept.pdu_session_status->erase(2);
                                         return true;
                                       });
  });
  expect_caught(race, "views-agree");
}

// gNB1 ignores the command to release a UE that has left.
TEST(Planted, NoLeak) {
  const Experiment race = small_race("activate-first", [](Testbed& bed) {
    tamper<ngap::UeContextReleaseCommand>(bed, bed.gnbs[0].node, [](const auto& command) {
      const auto cause = command.cause.as_radio_network();
      return cause && *cause == ngap::CauseRadioNetwork::user_inactivity;
    });
  });
  expect_caught(race, "no-leak");
}

// The UE's timer is so long that it counts as none, and its request is ignored.
TEST(Planted, WaitsHaveTimers) {
  const auto adjust = [](Testbed& bed) {
    bed.ues[0].config.t3580 = std::chrono::hours(1);
    tamper<nas5gs::UlNasTransport>(bed, bed.amfs[0].node, [](const auto&) { return false; });
  };
  expect_caught(value_of(make_experiment("registration", {}, adjust)), "waits-have-timers");
}

// The AMF or the MME takes the word of another server than the subscriber's home network.
TEST(Planted, Authenticated) {
  for (const char* name : {"registration", "attach"}) {
    NodeId rogue = 0;
    Experiment experiment = value_of(make_experiment(name, {}, [&](Testbed& bed) {
      rogue = bed.network.add_node("rogue");
      (bed.amfs.empty() ? bed.mmes[0].config.hss : bed.amfs[0].config.ausf) = rogue;
      bed.network.connect(core_of(bed), rogue, Medium::service);
      bed.network.set_machine<udm::Udm>(rogue, bed.udm.config);
    }));
    experiment.scenario.set_up = [set_up = experiment.scenario.set_up, rogue,
                                  subscriber = experiment.testbed.subscribers[0]](Simulation& run) {
      run.command(rogue, udm::Provision{subscriber});
      return set_up(run);
    };
    expect_caught(experiment, "authenticated");
  }
}

// The AMF overlooks the bit of the MAC that was spoiled.
TEST(Planted, AuthenticatedAfterABadMac) {
  const ScenarioOptions options = {
      .wanted = {1}, .active = {1}, .sessions = {{1}}, .bad_integrity = true};
  const Experiment race = value_of(make_experiment("activate-first", options, [](Testbed& bed) {
    const auto arena = std::make_shared<HeapArena>();
    const std::uint32_t new_gnb = bed.gnbs[1].config.id;
    const unsigned cell_bits = 36U - bed.gnbs[1].config.id_bits;
    tamper<ngap::InitialUeMessage>(bed, bed.amfs[0].node, [=](ngap::InitialUeMessage& message) {
      const auto* location = message.user_location_information.as_user_location_information_nr();
      if (location->nr_cgi.nr_cell_identity >> cell_bits != new_gnb) return true;
      Bytes nas = message.nas_pdu.bytes();
      nas.edit(*arena)[2] ^= 1;
      message.nas_pdu = nas;
      return true;
    });
  }));
  expect_caught(race, "authenticated");
}

/// Passes the algorithms a COUNT that never steps in one direction. If both ends do, they
/// understand each other.
struct StuckCount : detail::ForwardingProvider {
  StuckCount(security::Provider& real, security::Direction direction)
      : ForwardingProvider(real), stuck(direction) {}

  Result<security::Mac> mac(security::IntegrityAlgorithm algorithm, const security::Key128& key,
                            security::AlgorithmInput input, ByteSpan message,
                            std::size_t length_bits) override {
    if (input.direction == stuck) input.count = 0;
    return ForwardingProvider::mac(algorithm, key, input, message, length_bits);
  }

  security::Direction stuck;
};

TEST(Planted, FreshCounts) {
  using enum security::Direction;
  for (const auto& plant : {std::pair("registration", uplink), std::pair("registration", downlink),
                            std::pair("attach", uplink), std::pair("attach", downlink)}) {
    Experiment experiment = value_of(make_experiment(plant.first));
    Network& network = experiment.scenario.network;
    const auto providers = std::make_shared<std::vector<std::unique_ptr<StuckCount>>>();
    for (const NodeId node : {experiment.testbed.ues[0].node, core_of(experiment.testbed)}) {
      network.set_machine(
          node, [make = network.node(node).factory, providers, plant](const fsm::Host& host) {
            providers->push_back(std::make_unique<StuckCount>(host.crypto, plant.second));
            return make({*providers->back(), host.random});
          });
    }
    expect_caught(experiment, "fresh-counts");
  }
}

// Two SMFs give out addresses from the same pool, on one UPF.
TEST(Planted, UniqueIdentifiers) {
  const ScenarioOptions options = {
      .wanted = {2}, .active = {2}, .sessions = {{1}, {2}}, .shared_upf = true};
  EXPECT_THAT(Played("activate-first", options).violated(), Not(Contains("unique-identifiers")));
  const auto adjust = [](Testbed& bed) {
    bed.smfs[1].config.data_networks[0].first_address =
        bed.smfs[0].config.data_networks[0].first_address;
  };
  expect_caught(value_of(make_experiment("activate-first", options, adjust)), "unique-identifiers");
}

TEST(PlantedInEps, NoStaleTunnel) {
  expect_caught("s1-release", "no-stale-tunnel", [](Testbed& bed) {
    ignore<gtpv2::ReleaseAccessBearersRequest>(bed, bed.sgws[0].node);
  });
  expect_caught("detach", "no-stale-tunnel",
                [](Testbed& bed) { ignore<gtpv2::DeleteSessionRequest>(bed, bed.smfs[0].node); });
}

TEST(PlantedInEps, ViewsAgree) {
  expect_caught("bearer-deletion", "views-agree",
                [](Testbed& bed) { ignore<gtpv2::DeleteBearerRequest>(bed, bed.mmes[0].node); });
}

TEST(PlantedInEps, NoLeak) {
  expect_caught("eps-switch-off", "no-leak", [](Testbed& bed) {
    bed.enbs[0].config.answer_guard = std::chrono::hours(1);
    tamper<s1ap::UeContextReleaseCommand>(bed, bed.enbs[0].node, [](const auto& command) {
      return static_cast<bool>(command.cause.as_radio_network());
    });
  });
}

TEST(PlantedInEps, WaitsHaveTimers) {
  expect_caught("dedicated-bearer", "waits-have-timers", [](Testbed& bed) {
    bed.mmes[0].config.t3485 = std::chrono::hours(1);
    ignore<naseps::ActivateDedicatedEpsBearerContextRequest>(bed, bed.ues[0].node);
  });
}

// The new connection gets the address that the old one still has.
TEST(PlantedInEps, UniqueIdentifiers) {
  expect_caught("restart-always-page", "unique-identifiers", [](Testbed& bed) {
    bed.smfs[0].config.data_networks[0].address_count = 1;
    bed.smfs[1].config.data_networks = bed.smfs[0].config.data_networks;
  });
}

// The MME forgets the re-attach long before the S-GW gives the old connection up.
TEST(PlantedInEps, NoNeedlessPage) {
  expect_caught("restart-reattach-other-mme", "no-needless-page", [](Testbed& bed) {
    bed.mmes[0].config.restoration.memory = fsm::milliseconds(100);
  });
}

// The S-GW takes cause 115 for an acceptance.
TEST(PlantedInEps, Restored) {
  expect_caught("restart-reattach-other-mme", "restored", [](Testbed& bed) {
    tamper<gtpv2::DownlinkDataNotificationAcknowledge>(bed, bed.sgws[0].node, [](auto& answer) {
      answer.cause.value = gtpv2::CauseValue::request_accepted;
      return true;
    });
  });
}

// The UE is told that the call's bearer has stayed behind.
TEST(PlantedOnN26, SameFlows) {
  expect_caught("idle-move", "same-flows", [](Testbed& bed) {
    tamper<nas5gs::RegistrationAccept>(bed, bed.ues[0].node, [](auto& accept) {
      accept.eps_bearer_context_status = SessionSet({5});
      return true;
    });
  });
  expect_caught("default-bearer-pco", "same-flows", [](Testbed& bed) {
    tamper<gtpv2::CreateSessionResponse>(bed, bed.mmes[0].node, [](auto& response) {
      response.pco.reset();
      response.epco.reset();
      return true;
    });
  });
}

/// With a command to the SMF, once all is at rest.
Experiment followed_by(const char* name, auto command_for) {
  Experiment move = value_of(make_experiment(name));
  move.scenario.set_up = [=, set_up = move.scenario.set_up, bed = move.testbed](Simulation& run) {
    Parsed<void> ready = set_up(run);
    run.command_at_rest(bed.smfs[0].node, command_for(bed.ues[0].config.supi));
    return ready;
  };
  return move;
}

// The SMF has the UE establish the session anew, which gives it another address.
TEST(PlantedOnN26, AddressKept) {
  const auto renew = [](const Supi& supi) {
    return smf::ReleaseSession{supi, 5, nas5gs::SmCause::reactivation_requested};
  };
  expect_caught(followed_by("idle-move", renew), "address-kept");
}

// A refused handover is followed by the loss of a bearer.
TEST(PlantedOnN26, EpsStateWhole) {
  expect_caught(followed_by("handover-to-5gs-refused",
                            [](const Supi& supi) { return smf::DeleteBearer{supi, 7}; }),
                "eps-state-whole");
}

TEST(PlantedOnN26, NoLeak) {
  expect_caught("idle-move", "no-leak",
                [](Testbed& bed) { ignore<gtpv2::DeleteSessionRequest>(bed, bed.sgws[0].node); });
}

}  // namespace
}  // namespace n1n2::sim
