// A network function's own parser, which owes nothing to n1n2, and a libFuzzer harness for it. It
// follows an Uplink NAS Transport down to the packet filters that a UE asks for, and checks every
// length on the way. `read_filter` has a planted fault.
#include <bitset>
#include <cstddef>
#include <cstdint>

namespace {

/// Once it has run out, it stays bad and reads zeros.
struct Reader {
  const std::uint8_t* data;
  std::size_t size;
  bool bad = false;

  Reader take(std::size_t count) {
    bad = bad || count > size;
    if (bad) return {nullptr, 0, true};
    data += count;
    size -= count;
    return {data - count, count};
  }
  unsigned u8() {
    const Reader octet = take(1);
    return octet.bad ? 0 : octet.data[0];
  }
  unsigned u16() {
    const unsigned high = u8();
    return high << 8 | u8();
  }
  /// X.691 §11.9.3.6 and 7.
  Reader take_open_type() {
    const unsigned first = u8();
    return take(first < 0x80 ? first : (first & 0x3f) << 8 | u8());
  }
  bool has_more() const { return !bad && size != 0; }
  bool is_spent() const { return !bad && size == 0; }
};

std::bitset<65536> open_ports;

struct Filter {
  std::size_t port_count = 0;
  std::uint16_t ports[4] = {};
};

// TS 24.501 table 9.11.4.13.1.
void read_filter(Reader in) {
  Filter filter;
  while (in.has_more()) {
    switch (in.u8()) {
      case 0x01: break;
      case 0x10:
      case 0x11: in.take(8); break;
      case 0x21:
      case 0x23: in.take(17); break;
      case 0x30: in.take(1); break;
      case 0x40:
      case 0x50:
        // The fault: nothing holds a filter to four ports.
        filter.ports[filter.port_count++] = static_cast<std::uint16_t>(in.u16());
        break;
      default: return;
    }
  }
  if (!in.is_spent()) return;
  for (const std::uint16_t port : filter.ports) open_ports.set(port);
}

void read_qos_rules(Reader in) {
  constexpr unsigned create = 1;
  while (in.has_more()) {
    in.take(1);
    Reader rule = in.take(in.u16());
    const unsigned head = rule.u8();
    if (head >> 5 != create) continue;
    for (unsigned count = head & 0x0f; count != 0 && !rule.bad; --count) {
      rule.take(1);
      read_filter(rule.take(rule.u8()));
    }
  }
}

// TS 24.501 §8.3.7.
void read_modification_request(Reader in) {
  if (in.u8() != 0x2e) return;
  in.take(2);
  if (in.u8() != 0xc9) return;
  Reader rules = {nullptr, 0};
  while (in.has_more()) {
    const unsigned iei = in.u8();
    if (iei >= 0x80) continue;
    const bool has_two_octets = iei == 0x55 || iei == 0x13;
    const unsigned size = iei == 0x59 ? 1 : has_two_octets ? 2 : iei >= 0x70 ? in.u16() : in.u8();
    const Reader value = in.take(size);
    if (iei == 0x7a) rules = value;
  }
  if (in.is_spent()) read_qos_rules(rules);
}

// TS 24.501 §8.2.10.
void read_nas(Reader in) {
  constexpr unsigned n1_sm_information = 1;
  if (in.u16() != 0x7e00 || in.u8() != 0x67 || in.u8() != n1_sm_information) return;
  read_modification_request(in.take(in.u16()));
}

// TS 38.413 §9.2.5.3.
void read_ngap(Reader in) {
  constexpr unsigned uplink_nas_transport = 46;
  constexpr unsigned nas_pdu_id = 38;
  if (in.u16() != uplink_nas_transport) return;
  in.take(1);
  Reader message = in.take_open_type();
  message.take(1);
  Reader nas_pdu = {nullptr, 0};
  for (unsigned count = message.u16(); count != 0 && !message.bad; --count) {
    const unsigned id = message.u16();
    message.take(1);
    const Reader value = message.take_open_type();
    if (id == nas_pdu_id) nas_pdu = value;
  }
  const Reader nas = nas_pdu.take_open_type();
  if (in.is_spent() && message.is_spent() && nas_pdu.is_spent()) read_nas(nas);
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  read_ngap({data, size});
  return 0;
}
