// Reads SIP and SDP with libre, of which only the parsers are used: it opens no socket here.
#include <n1n2/sim/multihoming.h>

#include "sip.h"

#ifdef N1N2_HAS_LIBRE

#include <memory>

#define HAVE_INTTYPES_H
#define HAVE_STDBOOL_H
#define HAVE_INET6
#include <re/re.h>

namespace n1n2::sim {
namespace {

using namespace detail::sip;

struct Release {
  void operator()(void* object) const { mem_deref(object); }
};

template <class T>
using Held = std::unique_ptr<T, Release>;

std::string text_of(const pl& piece) {
  return piece.p != nullptr ? std::string(piece.p, piece.l) : "";
}

Opt<std::uint32_t> number_in(const pl& parameters, const char* name) {
  pl value{};
  return msg_param_decode(&parameters, name, &value) == 0 ? pl_u32(&value) : Opt<std::uint32_t>();
}

Opt<address_policy::AnchorKind> anchor_in(const pl& parameters) {
  // libre takes a parameter's name as a regular expression, in which '+' would repeat.
  const std::string all = text_of(parameters);
  if (all.find(";+psa=\"local\"") != std::string::npos) return address_policy::AnchorKind::local;
  if (all.find(";+psa=\"central\"") != std::string::npos)
    return address_policy::AnchorKind::central;
  return {};
}

bool add_contact(const sip_hdr* header, const sip_msg* /*whole*/, void* contacts) {
  sip_addr field{};
  if (sip_addr_decode(&field, &header->val) != 0) return false;
  if (const Result<TransportAddress> address = TransportAddress::parse(text_of(field.uri.host))) {
    static_cast<std::vector<Contact>*>(contacts)->push_back(
        {*address, number_in(field.params, "expires"), number_in(field.params, "reg-id"),
         anchor_in(field.params)});
  }
  return false;
}

std::vector<Stream> read_streams(mbuf* body) {
  constexpr int longest_address = 64;
  sa nowhere{};
  sa_init(&nowhere, AF_INET);
  sdp_session* made = nullptr;
  if (sdp_session_alloc(&made, &nowhere) != 0) return {};
  const Held<sdp_session> session(made);
  if (sdp_decode(made, body, true) != 0) return {};
  std::vector<Stream> streams;
  for (const le* each = list_head(sdp_session_medial(made, false)); each != nullptr;
       each = each->next) {
    const auto* media = static_cast<const sdp_media*>(each->data);
    char host[longest_address] = {};
    if (sa_ntop(sdp_media_raddr(media), host, longest_address) != 0) continue;
    if (const Result<TransportAddress> address = TransportAddress::parse(host))
      streams.push_back({sdp_media_name(media), *address, sdp_media_rport(media)});
  }
  return streams;
}

}  // namespace

bool has_sip() { return true; }

std::optional<Message> detail::sip::read(ByteSpan text) {
  const Held<mbuf> buffer(mbuf_alloc(text.size()));
  if (!buffer || text.empty() || mbuf_write_mem(buffer.get(), text.data(), text.size()) != 0)
    return {};
  buffer->pos = 0;
  sip_msg* decoded = nullptr;
  if (sip_msg_decode(&decoded, buffer.get()) != 0) return {};
  const Held<sip_msg> whole(decoded);
  Message message = {.method = text_of(whole->cseq.met),
                     .status = whole->req ? std::uint16_t{0} : whole->scode,
                     .uri = text_of(whole->ruri),
                     .via = text_of(whole->via.val),
                     .from = text_of(whole->from.val),
                     .to = text_of(whole->to.val),
                     .call_id = text_of(whole->callid),
                     .cseq = whole->cseq.num};
  sip_msg_hdr_apply(decoded, true, SIP_HDR_CONTACT, add_contact, &message.contacts);
  if (const sip_hdr* policy =
          sip_msg_xhdr(decoded, std::string(address_policy::sip_header).c_str())) {
    message.policy.resize(policy->val.l / 2);
    if (!from_hex(text_of(policy->val), message.policy)) message.policy.clear();
  }
  if (msg_ctype_cmp(&whole->ctyp, "application", "sdp")) message.streams = read_streams(whole->mb);
  return message;
}

}  // namespace n1n2::sim

#else

namespace n1n2::sim {

bool has_sip() { return false; }

std::optional<detail::sip::Message> detail::sip::read(ByteSpan /*text*/) { return {}; }

}  // namespace n1n2::sim

#endif
