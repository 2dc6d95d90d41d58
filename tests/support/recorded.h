// The authentications in third-party captures whose keys are published. Link n1n2_test_recorded.
//
// NAS is found by its layout alone, so that the NAS codec and the machines can be judged by it.
//
//   N1N2_NEEDS(traffic_dir);
//   for (const RecordedAuthentication& recorded : recorded_authentications())
//     replay(recorded.credentials, recorded.pdus[recorded.challenge].bytes);
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include <n1n2/core/identity.h>
#include <n1n2/core/opt.h>
#include <n1n2/security.h>

namespace n1n2::test {

struct RecordedNas {
  std::uint64_t frame = 0;
  bool uplink = false;
  /// As it travelled, with its security header.
  std::vector<std::uint8_t> bytes;
};

/// A challenge that was answered, and then followed by a Security Mode Complete.
struct RecordedAuthentication {
  /// The file's name without its extension, such as "oai-gnbsim".
  std::string capture;
  /// Those of KEYS.tsv that verify the AUTN.
  security::Credentials credentials{};
  /// The one under which the Security Mode Command verifies. None if no candidate does. In EPS,
  /// whose keys do not depend on it, the IMSI that the UE sent on this connection.
  Opt<Supi> supi;
  /// KEYS.tsv does not confirm it: it came from a SUCI in the capture, or was listed as
  /// unconfirmed.
  bool supi_recovered = false;
  /// The PLMN of the serving network name, or in EPS the one that KASME is bound to.
  Plmn serving_network{};
  /// Where the UE connected.
  Tai tai{};

  security::Rand rand{};
  security::Autn autn{};
  security::ResStar res_star{};
  /// In EPS, in place of that.
  security::Res res{};

  /// All the NAS of the UE's N2 or S1 connection, in order, from its Initial UE Message. Failed
  /// challenges, and any other authentication on that connection, are among them.
  std::vector<RecordedNas> pdus;
  /// Indexes in `pdus`: Authentication Request and Response, Security Mode Command and Complete.
  std::size_t challenge = 0;
  std::size_t response = 0;
  std::size_t command = 0;
  std::size_t complete = 0;

  /// "oai-gnbsim frame 55", by the challenge.
  std::string name() const;
};

/// From the folder `traffic_dir()`, in the order of KEYS.tsv. Throws if a capture cannot be read.
std::vector<RecordedAuthentication> recorded_authentications();
/// The same for EPS, on connections that begin with an Attach Request.
std::vector<RecordedAuthentication> recorded_attaches();

}  // namespace n1n2::test
