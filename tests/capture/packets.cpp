#include "packets.h"

#include <algorithm>
#include <sstream>

#include "support/data.h"
#include "support/process.h"
#include "support/tshark.h"

namespace n1n2::test {

Data binary(std::string_view hex) {
  const auto bytes = octets(hex);
  return {bytes.begin(), bytes.end()};
}

std::string hex(const Data& bytes) {
  return to_hex({reinterpret_cast<const std::uint8_t*>(bytes.data()), bytes.size()});
}

Data little(std::uint64_t value, int size) {
  Data bytes;
  for (; size > 0; --size, value >>= 8) bytes += static_cast<char>(value);
  return bytes;
}

Data big(std::uint64_t value, int size) {
  const Data bytes = little(value, size);
  return {bytes.rbegin(), bytes.rend()};
}

Data ngap(int number) { return binary("2029000f 000002 000a40020001 0055400200") + big(number, 1); }
Data s1ap(int number) { return binary("2017000f 000002 000040020001 0008400200") + big(number, 1); }
Data pfcp(int number) {
  return binary("2001000c") + big(number, 3) + binary("00 00600004e0000000");
}
Data gtpv2(int number) { return binary("40010009") + big(number, 3) + binary("00 0300010007"); }

Data long_ngap(std::size_t filler_bytes) {
  Data filler;
  for (std::size_t index = 0; index < filler_bytes; ++index) filler += big(index % 251, 1);
  const Data ies = binary("000001 fff040") + big(0x8000 | filler.size(), 2) + filler;
  return binary("000640") + big(0x8000 | ies.size(), 2) + ies;
}

Data chunk(int type, int flags, const Data& value) {
  return big(type, 1) + big(flags, 1) + big(4 + value.size(), 2) + value +
         Data(-value.size() % 4, '\0');
}

Data data_chunk(const Chunk& header, const Data& payload) {
  return chunk(0, header.flags,
               big(header.tsn, 4) + big(header.stream, 2) + big(header.in_stream, 2) +
                   big(header.ppid, 4) + payload);
}

Data sctp(const Data& chunks, const Ports& ports) {
  return big(ports.source, 2) + big(ports.destination, 2) + big(ports.tag, 4) + big(0, 4) + chunks;
}

Data udp(const Data& payload, int destination, int source) {
  return big(source, 2) + big(destination, 2) + big(8 + payload.size(), 2) + big(0, 2) + payload;
}

Data ipv4(const Data& payload, const Ip& ip) {
  return binary("4500") + big(20 + payload.size(), 2) + big(ip.identification, 2) +
         big((ip.more ? 0x2000 : 0) | ip.offset_bytes / 8, 2) + big(64, 1) + big(ip.transport, 1) +
         big(0, 2) + big(0xc0000200 | ip.from, 4) + big(0xc0000200 | ip.to, 4) + payload;
}

Data ipv6(const Data& payload, const Ip& ip) {
  Data fragment;
  if (ip.identification != 0) {
    fragment =
        big(ip.transport << 8, 2) + big(ip.offset_bytes + ip.more, 2) + big(ip.identification, 4);
  }
  const Data prefix = binary("20010db800000000");
  return binary("60000000") + big(fragment.size() + payload.size(), 2) +
         big(fragment.empty() ? ip.transport : 44, 1) + big(64, 1) + prefix + big(ip.from, 8) +
         prefix + big(ip.to, 8) + fragment + payload;
}

Data pcap(const std::vector<Data>& frames, int link) {
  Data file = binary("d4c3b2a1 02000400 00000000 00000000 00000400") + little(link, 4);
  int seconds = 0;
  for (const Data& frame : frames) {
    file += little(++seconds, 8) + little(frame.size(), 4) + little(frame.size(), 4) + frame;
  }
  return file;
}

std::string message(std::uint64_t frame, std::string_view protocol, const Data& bytes) {
  return std::to_string(frame) + " " + std::string(protocol) + " " + hex(bytes);
}

Found read_all(capture::Input& input, const capture::CaptureOptions& options) {
  Found found;
  const auto on_problem = [&](const capture::Problem& problem) {
    const char* kinds[] = {"warning, ", "bad, ", "unreadable, "};
    found.problems.push_back(kinds[static_cast<int>(problem.kind)] + to_string(problem));
  };
  const auto reader =
      is_capture(input) ? read_capture(input, on_problem, options) : read_hex(input, on_problem);
  while (const capture::Pdu* pdu = reader->next()) {
    found.messages.push_back(message(pdu->frame + pdu->line,
                                     pdu->protocol.empty() ? "hex" : pdu->protocol,
                                     {pdu->bytes.begin(), pdu->bytes.end()}));
    found.pdus.emplace_back(*pdu).bytes = {};
  }
  return found;
}

Found read_all(const Data& file, const capture::CaptureOptions& options) {
  auto input = capture::Input::of(file);
  return read_all(input, options);
}

// Raw JSON gives the bytes of each outermost protocol, on the line after its name.
// What an ICMP error quotes is not a message.
Lines tshark_messages(const std::filesystem::path& file) {
  std::istringstream json(
      tshark::output(file, {"-T", "jsonraw", "-j", "none", "-o",
                            R"x(uat:user_dlts:"User 3 (DLT=150)","s1ap","0","","0","")x", "-o",
                            R"x(uat:user_dlts:"User 5 (DLT=152)","ngap","0","","0","")x"}));
  const auto quoted = [](const std::string& line) {
    const std::size_t start = line.find('"') + 1;
    return line.substr(start, line.find('"', start) - start);
  };
  const Lines wanted = {"ngap_raw", "s1ap_raw", "gtpv2_raw", "pfcp_raw"};
  Lines messages;
  std::size_t frame = 0;
  std::size_t icmp_frame = 0;
  for (std::string line; std::getline(json, line);) {
    if (!line.ends_with("_raw\": [")) continue;
    const std::string name = quoted(line);
    if (name == "frame_raw") ++frame;
    if (name == "icmp_raw") icmp_frame = frame;
    if (frame != icmp_frame && std::ranges::count(wanted, name) != 0 && std::getline(json, line)) {
      messages.push_back(message(frame, name.substr(0, name.find('_')), binary(quoted(line))));
    }
  }
  return messages;
}

Lines tshark_messages_in(const Data& file) {
  const ScratchDir folder;
  write_file(folder / "capture", file);
  return tshark_messages(folder / "capture");
}

}  // namespace n1n2::test
