// The manual's examples of the codecs and their bindings. Each function declares what one assumes.
#include <cstdint>
#include <string>
#include <vector>

#include <n1n2/acme/messages.h>
#include <n1n2/capture.h>
#include <n1n2/catalog.h>
#include <n1n2/gtpv2.h>
#include <n1n2/interworking.h>
#include <n1n2/json.h>  // link n1n2::json
#include <n1n2/mutator.h>
#include <n1n2/mutator_security.h>
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>
#include <n1n2/ngap.h>
#include <n1n2/pfcp.h>
#include <n1n2/protobuf.h>
#include <n1n2/random.h>  // link n1n2::random
#include <n1n2/security.h>

#include "reader.h"

namespace manual {

using namespace n1n2;

void stop_measuring();
void abandon(std::uint32_t sequence_number);
void accept_with(const nas_common::UplinkPcoItem& item);

void private_ies(ngap::InitialUeMessage& message, const ngap::InitialUeMessage& received,
                 Arena& arena) {
  Status added = set(message, acme::cell_load, {.percent = 80}, arena);
  Result<const acme::CellLoad*> load = get(received, acme::cell_load, arena);  // null if absent
  use(added, load);
}

void random_values(Arena& arena) {
  n1n2::RandomValues random(7);
  Result<AnyValue> paging = random.make(reflect::type_of<ngap::Paging>(), arena);
  use(paging);
}

void ngap_error_rules(ByteSpan wire, Arena& arena) {
  const auto pdu = ngap::decode(wire, arena, {.allow_missing = true});
  const ngap::Verdict verdict = ngap::check(wire, pdu, arena);
  if (verdict.reply) send(verdict.reply);
  if (verdict.action == ngap::Action::proceed) handle(*pdu, verdict.diagnostics);
}

void older_release(const ngap::Paging& message, MutableBytes buffer) {
  auto wire =
      encode(message, buffer, {.peer_release = 15, .unknown_to_peer = UnknownToPeer::leave_out});
  use(wire);
}

void nas_message(MutableBytes buffer) {
  using namespace n1n2::nas5gs;
  const PduSessionReleaseCommand command = {
      .pdu_session_id = 5, .pti = 1, .cause = SmCause::regular_deactivation};
  auto wire =
      encode(DlNasTransport{.payload_container_type = PayloadContainerType::n1_sm_information,
                            .payload_container = command,
                            .pdu_session_id = 5},
             buffer);
  use(wire);
}

void nas_error_rules(ByteSpan wire, Arena& arena) {
  auto pdu = naseps::decode(wire, arena);
  auto verdict = naseps::check(wire, pdu, naseps::Receiver::network, arena);
  if (!verdict) return report(verdict.error());
  if (verdict->reply) send(verdict->reply);
  if (verdict->action == naseps::Action::proceed) handle(*pdu);
}

void gtp_message(const TransportAddress& enodeb_address, MutableBytes buffer) {
  using namespace n1n2::gtpv2;
  const BearerContextToBeModified bearers[] = {
      {.eps_bearer_id = 5,
       .s1_u_enodeb_f_teid = f_teid(InterfaceType::s1_u_enodeb, enodeb_address, 0x1234)}};
  auto wire = encode(
      ModifyBearerRequest{
          .teid = 9, .sequence_number = 7, .bearer_contexts_to_be_modified = bearers},
      buffer);
  use(wire);
}

void pfcp_removal(pfcp::UpdatePdr& update, const pfcp::UpdatePdr& received, Arena& arena) {
  Status marked = pfcp::mark_removed(update, &pfcp::UpdatePdr::urr_id, arena);
  if (pfcp::is_removed(received, &pfcp::UpdatePdr::urr_id)) stop_measuring();
  use(marked);
}

void pfcp_error_rules(ByteSpan datagram, const pfcp::NodeId& self, Arena& arena) {
  const pfcp::Verdict verdict = pfcp::check(datagram, arena);
  switch (verdict.action) {
    case pfcp::Action::proceed: return handle(verdict.message);
    case pfcp::Action::answer: return send(pfcp::answer(verdict, {.node_id = self}, arena));
    case pfcp::Action::fail_request: return abandon(verdict.header.sequence_number);
    default: return log(verdict.reason);
  }
}

void as_json(const ngap::Pdu* pdu, const Registry& registry, Arena& arena) {
  std::string text = n1n2::json::write(*pdu);
  auto again = n1n2::json::read<n1n2::ngap::Pdu>(text, arena, {.registry = &registry});
  if (!again) return report(again.error().message());
}

void as_protobuf(const ngap::Pdu* pdu, Arena& arena) {
  Result<std::vector<std::uint8_t>> bytes = protobuf::write(*pdu);
  Result<ngap::Pdu> again = protobuf::read<ngap::Pdu>(*bytes, arena);
  use(again);
}

void reading_a_capture(const std::string& path, const capture::ProblemHandler& on_problem,
                       Arena& arena) {
  Result<capture::Input> input = capture::Input::open(path);  // "-" is standard input
  const auto reader = capture::read_capture(*input, on_problem);
  while (const capture::Pdu* pdu = reader->next()) {
    const reflect::Type& type = *catalog::registry().find(pdu->protocol)->pdu;
    arena.reset();
    const Decoded<AnyValue> message =
        decode(type, pdu->bytes, arena, {.nested = true, .registry = &catalog::registry()});
    use(message->name());
  }
}

void writing_a_capture(std::chrono::microseconds now, ByteSpan bytes) {
  auto writer = capture::NetworkWriter::create("run.pcap");
  if (!writer) return report(writer.error());
  const Ipv4Address gnb = writer->add_node(), amf = writer->add_node();  // 10.0.0.1, 10.0.0.2
  Status status =
      writer->write({.time = now, .from = gnb, .to = amf, .protocol = "ngap", .stream = 1}, bytes);
  if (status) status = writer->commit();
  use(status);
}

void mutating(std::uint64_t seed, ByteSpan wire, MutableBytes buffer) {
  n1n2::Mutator mutator(seed, {.mutations = n1n2::Mutations::all()});
  Result<Bytes> mutant = mutator.mutate(reflect::type_of<ngap::Pdu>(), wire, buffer);
  for (const auto& step : mutator.steps()) log(to_string(step.mutation), step.path);
  use(mutant);
}

void mutating_past_authentication(security::Provider& provider, security::NasContext& ue_context,
                                  std::uint64_t seed, ByteSpan wire, MutableBytes buffer) {
  n1n2::ContextProtection protection(provider, ue_context);
  n1n2::Mutator mutator(seed, {.protection = &protection});
  send(*mutator.mutate(reflect::type_of<ngap::Pdu>(), wire, buffer));
  ue_context = protection.after_last_mutant();
}

Status authenticating(const Plmn& plmn, const security::Credentials& credentials, security::Sqn sqn,
                      const security::Rand& rand, security::SqnState& usim, const Supi& supi,
                      std::uint8_t ngksi, security::Algorithms algorithms, ByteSpan command,
                      MutableBytes buffer) {
  using namespace n1n2::security;
  auto provider = *make_provider();  // one for each thread
  const ServingNetworkName name(plmn);

  // The home network makes a challenge, and the UE answers it.
  const HomeVector vector = make_vector(*provider, credentials, sqn, rand, name);
  const ChallengeAnswer answer =
      answer_challenge(*provider, credentials, usim, rand, vector.autn, name);

  // The AMF derives its keys and protects a Security Mode Command.
  const Key256 kamf =
      derive_kamf(*provider, derive_kseaf(*provider, vector.kausf, name), supi, initial_abba);
  NasContext context = make_nas_context(Side::network, kamf, ngksi);
  if (auto keyed = set_algorithms(*provider, context, algorithms); !keyed) return keyed.error();
  auto wire = protect(*provider, context, HeaderType::integrity_new_context, command, buffer);
  use(answer, wire);
  return {};
}

void mapping(const interworking::Mapping& before, const interworking::Mapping& stored,
             const interworking::GuaranteedRates& rates, const nas_common::Tft& tft,
             const nas_common::DownlinkPco& pco, std::uint8_t proposed_id, Arena& arena) {
  using namespace n1n2::interworking;

  // The gateway, for a new bearer:
  const Bearer voice = {.ebi = 7, .qci = 1, .gbr = rates, .filters = tft.packet_filters};
  Result<Mapping> after = map_bearer(before, voice, QfiPolicy{}, arena);
  Result<List<nas_common::DownlinkPcoItem>> containers =
      write_mapping(before, *after, 7, {}, arena);

  // The UE, for the PCO of its activation:
  const Reading read = read_mapping(pco, stored, voice, proposed_id, {}, arena);
  if (read.cause) accept_with(nas_common::UplinkPcoItem::sm_cause(*read.cause));
  use(containers);
}

}  // namespace manual
