#include "support/recorded.h"

#include <algorithm>
#include <map>
#include <set>
#include <sstream>
#include <stdexcept>
#include <utility>

#include <n1n2/capture.h>
#include <n1n2/ngap.h>
#include <n1n2/s1ap.h>

#include "support/data.h"

namespace n1n2::test {
namespace {

using KeyRow = std::map<std::string, std::string>;

using security::System;

// TS 24.501 §9.7. The first and the last two have the same numbers in EPS (TS 24.301 §9.8).
constexpr std::uint8_t registration_request = 0x41;
constexpr std::uint8_t authentication_request = 0x56;
constexpr std::uint8_t authentication_response = 0x57;
constexpr std::uint8_t identity_response = 0x5c;
constexpr std::uint8_t security_mode_command = 0x5d;
constexpr std::uint8_t security_mode_complete = 0x5e;
constexpr std::uint8_t eps_authentication_request = 0x52;
constexpr std::uint8_t eps_authentication_response = 0x53;
constexpr std::uint8_t eps_identity_response = 0x56;

struct Connection {
  Tai tai{};
  std::vector<RecordedNas> pdus;
};

template <class T>
T must(Result<T> result, const std::string& what) {
  if (!result) throw std::runtime_error(what + ": " + result.error().message());
  return *std::move(result);
}

/// Sorts a capture's NAS by N2 or S1 connection.
class Connections {
 public:
  void add(const capture::Pdu& where, const ngap::Pdu& pdu) {
    if (const auto* first = pdu.as<ngap::InitialUeMessage>()) {
      open_[{where.association, first->ran_ue_ngap_id}] = all_.size();
      all_.push_back({ngap::tai_of(first->user_location_information).value_or({}), {}});
      append(where, first->ran_ue_ngap_id, true, first->nas_pdu);
    } else if (const auto* up = pdu.as<ngap::UplinkNasTransport>()) {
      append(where, up->ran_ue_ngap_id, true, up->nas_pdu);
    } else if (const auto* down = pdu.as<ngap::DownlinkNasTransport>()) {
      append(where, down->ran_ue_ngap_id, false, down->nas_pdu);
    } else if (const auto* context = pdu.as<ngap::InitialContextSetupRequest>()) {
      append(where, context->ran_ue_ngap_id, false, context->nas_pdu);
      for (const auto& item : context->pdu_session_resource_setup_list_cxt_req.value_or({}))
        append(where, context->ran_ue_ngap_id, false, item.nas_pdu);
    } else if (const auto* setup = pdu.as<ngap::PduSessionResourceSetupRequest>()) {
      append(where, setup->ran_ue_ngap_id, false, setup->nas_pdu);
      for (const auto& item : setup->pdu_session_resource_setup_list_su_req)
        append(where, setup->ran_ue_ngap_id, false, item.pdu_session_nas_pdu);
    }
  }

  void add(const capture::Pdu& where, const s1ap::Pdu& pdu) {
    using Nas = s1ap::NasPdu;
    if (const auto* first = pdu.as<s1ap::InitialUeMessage>()) {
      open_[{where.association, first->enb_ue_s1ap_id}] = all_.size();
      all_.push_back({{first->tai.plmn_identity, first->tai.tac}, {}});
      append<Nas>(where, first->enb_ue_s1ap_id, true, first->nas_pdu);
    } else if (const auto* up = pdu.as<s1ap::UplinkNasTransport>()) {
      append<Nas>(where, up->enb_ue_s1ap_id, true, up->nas_pdu);
    } else if (const auto* down = pdu.as<s1ap::DownlinkNasTransport>()) {
      append<Nas>(where, down->enb_ue_s1ap_id, false, down->nas_pdu);
    } else if (const auto* context = pdu.as<s1ap::InitialContextSetupRequest>()) {
      for (const auto& item : context->e_rab_to_be_setup_list_ctxt_su_req)
        append<Nas>(where, context->enb_ue_s1ap_id, false, item.nas_pdu);
    }
  }

  std::vector<Connection> take() { return std::move(all_); }

 private:
  template <class Nas = ngap::NasPdu>
  void append(const capture::Pdu& where, std::uint32_t ran_id, bool uplink,
              const std::type_identity_t<Opt<Nas>>& nas) {
    const auto connection = open_.find({where.association, ran_id});
    if (!nas || connection == open_.end()) return;
    const Bytes bytes = nas->bytes();
    all_[connection->second].pdus.push_back({where.frame, uplink, {bytes.begin(), bytes.end()}});
  }

  std::vector<Connection> all_;
  std::map<std::pair<std::uint32_t, std::uint32_t>, std::size_t> open_;
};

std::vector<Connection> read_connections(const std::filesystem::path& file,
                                         System system = System::five_gs) {
  capture::Input input = must(capture::Input::open(file), file);
  const auto reader = capture::read_capture(input, {});
  Connections connections;
  HeapArena arena;
  while (const capture::Pdu* found = reader->next()) {
    arena.reset();
    if (system == System::five_gs && found->protocol == "ngap") {
      const auto pdu = ngap::decode(found->bytes, arena, {.allow_missing = true});
      if (pdu) connections.add(*found, *pdu);
    } else if (system == System::eps && found->protocol == "s1ap") {
      const auto pdu = s1ap::decode(found->bytes, arena, {.allow_missing = true});
      if (pdu) connections.add(*found, *pdu);
    }
  }
  return connections.take();
}

/// What follows the message type, if the PDU is that message and is readable without keys.
Opt<Bytes> body_of(const RecordedNas& pdu, std::uint8_t type, System system = System::five_gs) {
  const auto envelope = security::read_envelope(pdu.bytes, system);
  if (!envelope) return {};
  const Bytes plain = envelope->payload;
  if (system == System::eps)
    return plain.size() >= 2 && plain[0] == 0x07 && plain[1] == type ? plain.from(2) : Opt<Bytes>();
  if (plain.size() < 3 || plain[0] != 0x7e || plain[1] != 0 || plain[2] != type) return {};
  return plain.from(3);
}

bool is_complete(const RecordedNas& pdu, System system) {
  const auto envelope = security::read_envelope(pdu.bytes, system);
  return body_of(pdu, security_mode_complete, system) ||
         (envelope && envelope->type == security::HeaderType::integrity_ciphered_new_context);
}

template <std::size_t Size>
Octets<Size> octets_at(Bytes bytes, std::size_t offset) {
  if (bytes.size() < offset + Size) throw std::runtime_error("a recorded message ends early");
  Octets<Size> value{};
  std::copy_n(bytes.begin() + offset, Size, value.begin());
  return value;
}

/// The IMSI in an LV-E mobile identity that is a null-scheme SUCI (TS 24.501 §9.11.3.4).
Opt<Supi> supi_in(Bytes identity) {
  constexpr std::size_t msin_offset = 10;
  if (identity.size() <= msin_offset || identity[2] != 0x01 || identity[8] != 0) return {};
  const Plmn home = {octets_at<3>(identity, 3)};
  std::string digits = home.mcc() + home.mnc();
  const std::size_t end = std::min(identity.size(), std::size_t{2} + identity[1]);
  for (std::size_t i = msin_offset; i < end; ++i) {
    for (const int digit : {identity[i] & 0xf, identity[i] >> 4}) {
      if (digit <= 9) digits += static_cast<char>('0' + digit);
    }
  }
  const Result<Supi> supi = Supi::parse(digits);
  return supi ? Opt<Supi>(*supi) : Opt<Supi>();
}

std::set<Supi> candidate_supis(const KeyRow& row, const std::vector<Connection>& connections) {
  std::set<Supi> candidates;
  std::istringstream words(row.at("SUPI"));
  for (std::string word; words >> word;) {
    if (const Result<Supi> supi = Supi::parse(word)) candidates.insert(*supi);
  }
  for (const Connection& connection : connections) {
    for (const RecordedNas& pdu : connection.pdus) {
      Opt<Bytes> identity = body_of(pdu, identity_response);
      if (const auto request = body_of(pdu, registration_request); request && !request->empty())
        identity = request->from(1);
      if (const Opt<Supi> supi = supi_in(identity.value_or({}))) candidates.insert(*supi);
    }
  }
  return candidates;
}

/// Each run of challenge, response, command and complete, with only its indexes filled in.
std::vector<RecordedAuthentication> find_exchanges(const std::vector<RecordedNas>& pdus,
                                                   System system = System::five_gs) {
  const bool eps = system == System::eps;
  const std::uint8_t challenge = eps ? eps_authentication_request : authentication_request;
  const std::uint8_t response = eps ? eps_authentication_response : authentication_response;
  enum class Seen { nothing, challenge, response, command } seen = Seen::nothing;
  std::vector<RecordedAuthentication> found;
  RecordedAuthentication next;
  for (std::size_t i = 0; i < pdus.size(); ++i) {
    if (body_of(pdus[i], challenge, system)) {
      next.challenge = i;
      seen = Seen::challenge;
    } else if (seen == Seen::challenge && body_of(pdus[i], response, system)) {
      next.response = i;
      seen = Seen::response;
    } else if (seen == Seen::response && body_of(pdus[i], security_mode_command, system)) {
      next.command = i;
      seen = Seen::command;
    } else if (seen == Seen::command && pdus[i].uplink && is_complete(pdus[i], system)) {
      next.complete = i;
      found.push_back(next);
      seen = Seen::nothing;
    }
  }
  return found;
}

/// Reads the challenge and finds the SUPI. False if the credentials are another subscriber's.
bool resolve(security::Provider& crypto, const std::set<Supi>& candidates,
             RecordedAuthentication& recorded) {
  const Bytes request = *body_of(recorded.pdus[recorded.challenge], authentication_request);
  const std::size_t abba_octets = octets_at<1>(request, 1)[0];
  recorded.rand = octets_at<16>(request, 3 + abba_octets);
  recorded.autn = octets_at<16>(request, 21 + abba_octets);
  recorded.res_star =
      octets_at<16>(*body_of(recorded.pdus[recorded.response], authentication_response), 2);

  const security::ServingNetworkName name(recorded.serving_network);
  security::SqnState usim;
  const auto answer = security::answer_challenge(crypto, recorded.credentials, usim, recorded.rand,
                                                 recorded.autn, name);
  if (answer.verdict == security::Verdict::mac_failure) return false;

  const RecordedNas& command = recorded.pdus[recorded.command];
  const std::uint8_t selected = octets_at<1>(*body_of(command, security_mode_command), 0)[0];
  const security::Algorithms algorithms = {security::CipheringAlgorithm(selected >> 4),
                                           security::IntegrityAlgorithm(selected & 0xf)};
  const security::Key256 kseaf = security::derive_kseaf(crypto, answer.kausf, name);
  std::vector<std::uint8_t> scratch(command.bytes.size());
  for (const Supi& supi : candidates) {
    const auto kamf =
        security::derive_kamf(crypto, kseaf, supi, request.from(2).first(abba_octets));
    auto context = security::make_nas_context(security::Side::ue, kamf, 0);
    if (security::set_algorithms(crypto, context, algorithms) &&
        security::unprotect(crypto, context, command.bytes, scratch)) {
      recorded.supi = supi;
    }
  }
  return true;
}

security::Key128 key_of(const std::string& hex) {
  const std::vector<std::uint8_t> bytes = octets(hex);
  return octets_at<16>(bytes, 0);
}

/// From "5G:mnc070.mcc999.3gppnetwork.org". The name pads a two-digit MNC, so the cell's PLMN is
/// taken wherever it gives the same name.
Plmn serving_plmn(const std::string& name, const Tai& tai) {
  if (!name.starts_with("5G:") || security::ServingNetworkName(tai.plmn).text() == name)
    return tai.plmn;
  const std::string mnc = name.substr(6, 3);
  return must(Plmn::parse(name.substr(13, 3) + (mnc[0] == '0' ? mnc.substr(1) : mnc)), name);
}

/// From an LV mobile identity (TS 24.008 §10.5.1.4).
Opt<Supi> imsi_in(Bytes identity) {
  if (identity.size() < 2 || identity.size() <= identity[0] || (identity[1] & 7) != 1) return {};
  std::string digits;
  for (const std::uint8_t octet : identity.from(1).first(identity[0])) {
    for (const int digit : {octet & 0xf, octet >> 4}) digits += static_cast<char>('0' + digit);
  }
  const bool odd = (identity[1] & 8) != 0;
  const Result<Supi> supi = Supi::parse(digits.substr(1, digits.size() - (odd ? 1 : 2)));
  return supi ? Opt<Supi>(*supi) : Opt<Supi>();
}

/// Reads the challenge, the response and the IMSI. False if the credentials are another's.
bool resolve_attach(security::Provider& crypto, RecordedAuthentication& recorded) {
  const auto body = [&](std::size_t index, std::uint8_t type) {
    return body_of(recorded.pdus[index], type, System::eps);
  };
  const Opt<Bytes> attach = body(0, registration_request);
  if (!attach || attach->empty()) return false;
  recorded.supi = imsi_in(attach->from(1));
  for (std::size_t i = 1; i < recorded.challenge && !recorded.supi; ++i)
    recorded.supi = imsi_in(body(i, eps_identity_response).value_or({}));
  const Bytes request = *body(recorded.challenge, eps_authentication_request);
  recorded.rand = octets_at<16>(request, 1);
  recorded.autn = octets_at<16>(request, 18);
  recorded.res = octets_at<8>(*body(recorded.response, eps_authentication_response), 1);
  security::SqnState usim;
  return security::answer_eps_challenge(crypto, recorded.credentials, usim, recorded.rand,
                                        recorded.autn, recorded.serving_network)
             .verdict != security::Verdict::mac_failure;
}

}  // namespace

std::string RecordedAuthentication::name() const {
  return capture + " frame " + std::to_string(pdus[challenge].frame);
}

std::vector<RecordedAuthentication> recorded_authentications() {
  const auto crypto = must(security::make_provider(), "the provider");
  std::vector<RecordedAuthentication> all;
  for (const KeyRow& row : read_table(traffic_dir() / "KEYS.tsv")) {
    if (row.at("system") != "5G" || row.at("K").empty()) continue;
    const std::filesystem::path file = traffic_dir() / row.at("file");
    const std::vector<Connection> connections = read_connections(file);
    const std::set<Supi> candidates = candidate_supis(row, connections);
    const std::string& listed = row.at("SUPI");
    for (const Connection& connection : connections) {
      for (RecordedAuthentication& recorded : find_exchanges(connection.pdus)) {
        recorded.capture = file.stem();
        recorded.credentials = {key_of(row.at("K")), key_of(row.at("OPc"))};
        recorded.serving_network = serving_plmn(row.at("serving_network"), connection.tai);
        recorded.tai = connection.tai;
        recorded.pdus = connection.pdus;
        if (!resolve(*crypto, candidates, recorded)) continue;
        recorded.supi_recovered =
            recorded.supi && (listed.starts_with("unconfirmed") ||
                              listed.find(recorded.supi->digits()) == std::string::npos);
        all.push_back(std::move(recorded));
      }
    }
  }
  return all;
}

std::vector<RecordedAuthentication> recorded_attaches() {
  const auto crypto = must(security::make_provider(), "the provider");
  std::vector<RecordedAuthentication> all;
  for (const KeyRow& row : read_table(traffic_dir() / "KEYS.tsv")) {
    if (row.at("system") != "EPS" || row.at("K").empty()) continue;
    const std::filesystem::path file = traffic_dir() / row.at("file");
    for (const Connection& connection : read_connections(file, System::eps)) {
      for (RecordedAuthentication& recorded : find_exchanges(connection.pdus, System::eps)) {
        recorded.capture = file.stem();
        recorded.credentials = {key_of(row.at("K")), key_of(row.at("OPc"))};
        recorded.serving_network = connection.tai.plmn;
        recorded.tai = connection.tai;
        recorded.pdus = connection.pdus;
        if (resolve_attach(*crypto, recorded)) all.push_back(std::move(recorded));
      }
    }
  }
  return all;
}

}  // namespace n1n2::test
