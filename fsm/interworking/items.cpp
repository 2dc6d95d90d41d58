// Flow lists, session contexts, their envelopes, and mapped EPS bearer contexts.
#include <algorithm>

#include <n1n2/interworking/items.h>
#include <n1n2/reflect/algorithms.h>

#include "coding.h"

namespace n1n2::interworking {
namespace {

using detail::ItemType;
using detail::ItemWriter;
using nas5gs::EpsParameter;
using nas_common::Rounding;

Error malformed(const char* reason) { return Error(ErrorCode::malformed, reason); }

nas_common::BitRates to_nas(const Rates& rates) { return {rates.uplink, rates.downlink}; }

/// False if it is malformed.
bool read_options(const nas5gs::PduSessionModificationCommand& command, const Carriers& carriers,
                  Mapping& mapping, Arena& arena) {
  if (!command.extended_protocol_configuration_options) return true;
  const auto pco = decode(*command.extended_protocol_configuration_options, arena);
  if (!pco) return false;
  for (const nas_common::DownlinkPcoItem& item : pco->items) {
    if (const auto* slice = item.as_s_nssai()) {
      mapping.session->s_nssai = nas5gs::to_snssai(slice->s_nssai);
      mapping.session->plmn = slice->plmn;
    }
  }
  bool sound = true;
  const bool is_framed =
      detail::for_each_item(pco->items, carriers, [&](ItemType type, Bytes value) {
        if (type == ItemType::ssc_mode && !value.empty()) mapping.session->ssc_mode = value[0];
        if (type == ItemType::flow_extras)
          sound = sound && detail::read_extras(value, mapping, arena);
      });
  return sound && is_framed;
}

}  // namespace

Result<Bytes> write_items(const Items& items, Arena& arena) {
  ItemWriter writer(arena);
  for (const SessionFlows& session : items.flows) {
    SmallBytes<1 + max_qfi> value = {session.pdu_session_id};
    for (std::uint8_t qfi = 1; qfi <= max_qfi; ++qfi) {
      if ((session.qfis & qfi_bit(qfi)) != 0) (void)value.push_back(qfi);
    }
    writer.add(ItemType::flow_list, {value.data(), value.size()});
  }
  for (const Bytes context : items.contexts) writer.add(ItemType::session_context, context);
  return writer.bytes();
}

Result<Items> read_items(Bytes bytes, Arena& arena) {
  Items items;
  bool sound = true;
  const bool is_framed = detail::for_each_item(bytes, [&](ItemType type, Bytes value) {
    if (type != ItemType::flow_list && type != ItemType::session_context) return;
    const std::size_t count =
        type == ItemType::flow_list ? items.flows.size() : items.contexts.size();
    sound = sound && !value.empty() && count < max_sessions;
    if (!sound) return;
    if (type == ItemType::session_context) return items.contexts.append(arena, value);
    SessionFlows session = {.pdu_session_id = value[0]};
    for (const std::uint8_t qfi : value.from(1)) {
      if (qfi != 0 && qfi <= max_qfi) session.qfis |= qfi_bit(qfi);
    }
    items.flows.append(arena, session);
  });
  if (!sound || !is_framed)
    return malformed("an item is empty or cut short, or there are too many");
  if (items.flows.overflowed() || items.contexts.overflowed())
    return Error(ErrorCode::arena_exhausted);
  return items;
}

Result<nas5gs::PduSessionModificationCommand> to_command(const Mapping& mapping,
                                                         const Carriers& carriers, Arena& arena) {
  if (!mapping.session)
    return Error(ErrorCode::invalid_argument, "the mapping has no session data");
  const detail::Operations operations = detail::operations_between({}, mapping, {}, arena);
  nas5gs::PduSessionModificationCommand command = {
      .pdu_session_id = mapping.session->pdu_session_id,
      .session_ambr = detail::to_session_ambr(mapping.session->session_ambr)};
  if (!operations.rules.empty())
    command.authorized_qos_rules = arena.keep(nas_common::QosRules{operations.rules});
  if (!operations.descriptions.empty()) {
    command.authorized_qos_flow_descriptions =
        arena.keep(nas_common::QosFlowDescriptions{operations.descriptions});
  }
  nas_common::DownlinkPco pco = {.items = arena.list({detail::slice_of(*mapping.session)})};
  ItemWriter items(arena);
  items.add(ItemType::ssc_mode, mapping.session->ssc_mode);
  for (const Flow& flow : mapping.flows) items.add_extras(flow);
  if (carriers.enabled) items.append_to(pco.items, carriers);
  if (!items.bytes()) return Error(ErrorCode::arena_exhausted);
  command.extended_protocol_configuration_options = arena.keep(pco);
  return command;
}

Result<Mapping> from_command(const nas5gs::PduSessionModificationCommand& command,
                             const Carriers& carriers, Arena& arena) {
  const Opt<Rates> ambr =
      command.session_ambr ? detail::to_rates(*command.session_ambr) : Opt<Rates>();
  if (!ambr) return malformed("the command has no Session-AMBR");
  Mapping mapping = {.session = SessionData{command.pdu_session_id, *ambr}};
  detail::Operations operations;
  if (command.authorized_qos_rules) {
    const auto rules = decode(*command.authorized_qos_rules, arena);
    if (!rules) return rules.error();
    operations.rules = rules->rules;
  }
  if (command.authorized_qos_flow_descriptions) {
    const auto flows = decode(*command.authorized_qos_flow_descriptions, arena);
    if (!flows) return flows.error();
    operations.descriptions = flows->descriptions;
  }
  const bool has_flows = !operations.rules.empty() || !operations.descriptions.empty();
  if (detail::apply(operations, {}, mapping, arena) || (has_flows && detail::fault_in(mapping)))
    return malformed("the command's rules and descriptions make no mapping");
  if (!read_options(command, carriers, mapping, arena))
    return malformed("the command's PCO is malformed");
  return detail::in_order(mapping, arena);
}

Result<Bytes> write_context(const Mapping& mapping, const Carriers& carriers, Arena& arena) {
  using Command = nas5gs::PduSessionModificationCommand;
  const Result<Command> command = to_command(mapping, carriers, arena);
  if (!command) return command.error();
  return detail::encode_in(arena, {reflect::type_of<Command>(), &*command}, UINT16_MAX);
}

Result<Mapping> read_context(Bytes context, const Carriers& carriers, Arena& arena) {
  const auto command = decode<nas5gs::PduSessionModificationCommand>(context, arena);
  if (!command) return command.error();
  return from_command(*command, carriers, arena);
}

Result<nas5gs::MappedEpsBearerContext> to_mapped_context(const Mapping& mapping, std::uint8_t ebi,
                                                         Arena& arena) {
  const Result<Bearer> bearer = to_bearer(mapping, ebi, arena);
  if (!bearer) return bearer.error();
  nas5gs::MappedEpsBearerContext context = {.eps_bearer_id = ebi,
                                            .operation = nas5gs::MappedBearerOperation::create,
                                            .replaces_parameters = true};
  List<EpsParameter>& parameters = context.parameters;
  if (const Opt<GuaranteedRates>& gbr = bearer->gbr) {
    const auto qos = nas_common::to_eps_qos(
        bearer->qci, {to_nas(gbr->maximum), to_nas(gbr->guaranteed)}, Rounding::down);
    if (!qos) return qos.error();
    parameters.append(arena, EpsParameter::qos(qos->value));
    if (qos->extended) parameters.append(arena, EpsParameter::extended_qos(*qos->extended));
  } else {
    parameters.append(arena, EpsParameter::qos({.qci = bearer->qci}));
  }
  if (!bearer->filters.empty()) {
    const nas_common::Tft tft = {.operation = nas_common::TftOperation::create,
                                 .packet_filters = bearer->filters};
    const Result<Bytes> bytes =
        detail::encode_in(arena, {reflect::type_of<nas_common::Tft>(), &tft}, UINT8_MAX);
    if (!bytes) return bytes.error();
    parameters.append(arena, EpsParameter::tft(*bytes));
  }
  if (bearer->is_default && mapping.session) {
    const auto ambr =
        nas_common::to_apn_ambr(to_nas(mapping.session->session_ambr), Rounding::down);
    if (!ambr) return ambr.error();
    parameters.append(arena, EpsParameter::apn_ambr(ambr->value));
    if (ambr->extended) parameters.append(arena, EpsParameter::extended_apn_ambr(*ambr->extended));
  }
  if (parameters.overflowed()) return Error(ErrorCode::arena_exhausted);
  return context;
}

// The side record lists the members too, or they would be sent after the new entries.
Status detail::append_ies(const reflect::Type& type, void* message, const Extras*& extras,
                          const WireIe& entry, std::size_t max_octets, Arena& arena) {
  if (entry.value.empty()) return {};
  if (std::ranges::count(type.fields, entry.id, &reflect::Field::id) != 0)
    return Error(ErrorCode::invalid_argument, "the carrier's identifier is that of a standard IE");
  Extras longer = extras != nullptr ? *extras : Extras{};
  for (const reflect::Field& field : type.fields) {
    const reflect::Ref member = reflect::Ref(type, message).member(field);
    const bool is_sent =
        field.id != reflect::Field::no_id && member && !(field.implied && reflect::is_zero(member));
    if (!is_sent || std::ranges::count(longer.ies, field.id, &WireIe::id) != 0) continue;
    longer.ies.append(arena,
                      {.id = field.id,
                       .criticality = entry.criticality ? field.criticality : Opt<Criticality>()});
  }
  for (Bytes rest = entry.value; !rest.empty();) {
    WireIe part = entry;
    part.value = rest.first(std::min(rest.size(), max_octets));
    longer.ies.append(arena, part);
    rest = rest.from(part.value.size());
  }
  const Extras* kept = arena.keep_extras(longer);
  if (longer.ies.overflowed() || kept == &n1n2::detail::overflow_extras)
    return Error(ErrorCode::arena_exhausted);
  extras = kept;
  return {};
}

Bytes detail::join_ies(const Extras* extras, std::uint32_t id, Arena& arena) {
  if (extras == nullptr) return {};
  std::size_t size = 0;
  for (const WireIe& entry : extras->ies) size += entry.id == id ? entry.value.size() : 0;
  const MutableBytes joined = arena.make_list<std::uint8_t>(size);
  if (joined.empty()) return {};
  auto next = joined.begin();
  for (const WireIe& entry : extras->ies) {
    if (entry.id == id) next = std::ranges::copy(entry.value, next).out;
  }
  return joined;
}

}  // namespace n1n2::interworking
