#include "support/tshark.h"

#include <algorithm>
#include <charconv>
#include <span>
#include <stdexcept>
#include <string_view>
#include <utility>

namespace n1n2::test::tshark {
namespace {

constexpr std::size_t warning_severity = 0x600000;

std::string dissector_of(const Message& message) {
  if (message.protocol == "nas5gs") return "nas-5gs";
  if (message.protocol != "naseps") return message.protocol;
  // Only EMM has a security header type, in the high half of its first octet (TS 24.301 §9.3.1).
  const unsigned first = message.bytes.empty() ? 0 : message.bytes[0];
  return (first & 0x0f) == 7 && first >> 4 != 0 ? "nas-eps" : "nas-eps_plain";
}

void append_words(std::string& out, std::initializer_list<std::size_t> words) {
  for (const std::size_t word : words) {
    for (int shift = 24; shift >= 0; shift -= 8) out += static_cast<char>(word >> shift);
  }
}

std::string_view take_until(std::string_view& text, char separator) {
  const std::string_view taken = text.substr(0, text.find(separator));
  text.remove_prefix(std::min(taken.size() + 1, text.size()));
  return taken;
}

std::size_t number_of(std::string_view digits) {
  std::size_t number = 0;
  std::from_chars(digits.data(), digits.data() + digits.size(), number);
  return number;
}

std::string unescaped(std::string_view text) {
  static constexpr std::pair<std::string_view, char> entities[] = {
      {"amp", '&'},   {"lt", '<'},   {"gt", '>'},   {"quot", '"'},
      {"#x27", '\''}, {"#x9", '\t'}, {"#xa", '\n'}, {"#xd", '\r'}};
  std::string plain(take_until(text, '&'));
  while (!text.empty()) {
    const std::string_view name = take_until(text, ';');
    const auto* entity =
        std::ranges::find(entities, name, &std::pair<std::string_view, char>::first);
    plain += entity != std::end(entities) ? std::string(1, entity->second)
                                          : "&" + std::string(name) + ";";
    plain += take_until(text, '&');
  }
  return plain;
}

Field field_of(std::string_view attributes, std::size_t depth) {
  Field field;
  field.depth = depth;
  while (!attributes.empty()) {
    const std::string_view key = take_until(attributes, '"');
    const std::string_view text = take_until(attributes, '"');
    if (key == " name=") field.name = text;
    if (key == " show=") field.show = unescaped(text);
    if (key == " showname=") field.showname = unescaped(text);
    if (key == " value=") field.value = text;
    if (key == " pos=") field.pos = number_of(text);
    if (key == " size=") field.size = number_of(text);
    if (key == " hide=") field.hidden = true;
  }
  return field;
}

// `fields` starts with a NAS protocol item. A message nested in it does not speak for it.
bool names_its_message(std::span<const Field> fields) {
  for (const Field& field : fields.subspan(1)) {
    if (field.depth <= fields[0].depth || field.name == fields[0].name) break;
    // A Service Request has a header type in place of a message type (TS 24.301 §9.3.1).
    if (field.name.ends_with("eps.security_header_type") && number_of(field.show) >= 12)
      return true;
    if (field.name.ends_with("m.message_type") || field.name.ends_with("eps.nas_msg_emm_type") ||
        field.name.ends_with("eps.nas_msg_esm_type")) {
      return field.showname.find("Unknown") == std::string::npos;
    }
  }
  return false;
}

}  // namespace

Capture::Capture(const std::vector<Message>& messages) {
  constexpr std::size_t magic = 0xa1b2c3d4, version = 0x00020004, snap_length = 262144;
  constexpr std::size_t exported_pdus = 252, dissector_name_tag = 12, end_of_tags = 0;
  std::string file;
  append_words(file, {magic, version, 0, 0, snap_length, exported_pdus});
  for (const Message& message : messages) {
    std::string name = dissector_of(message);
    name.resize((name.size() + 3) / 4 * 4);
    const std::size_t size = 4 + name.size() + 4 + message.bytes.size();
    append_words(file, {0, 0, size, size, dissector_name_tag << 16 | name.size()});
    file += name;
    append_words(file, {end_of_tags});
    file.append(message.bytes.begin(), message.bytes.end());
  }
  write_file(path(), file);
}

std::string output(const std::filesystem::path& capture, const Arguments& arguments) {
  const ScratchDir settings;
  Arguments command = {"env", "WIRESHARK_CONFIG_DIR=" + (settings / "").string(), "tshark", "-n"};
  command.insert(command.end(), {"-r", capture, "-o", "nas-5gs.null_decipher:TRUE"});
  command.insert(command.end(), arguments.begin(), arguments.end());
  Finished finished = run(command);
  if (finished.status != 0) throw std::runtime_error("tshark failed: " + finished.err);
  return std::move(finished.out);
}

std::vector<std::vector<std::string>> fields(const std::filesystem::path& capture,
                                             const std::vector<std::string>& names,
                                             const Arguments& more) {
  Arguments arguments = more;
  arguments.insert(arguments.end(), {"-T", "fields"});
  for (const std::string& name : names) arguments.insert(arguments.end(), {"-e", name});
  const std::string text = output(capture, arguments);

  std::vector<std::vector<std::string>> frames;
  for (std::string_view rest = text; !rest.empty();) {
    std::string_view line = take_until(rest, '\n');
    for (std::string& cell : frames.emplace_back(names.size())) cell = take_until(line, '\t');
  }
  return frames;
}

std::vector<std::vector<Field>> dissect(const std::filesystem::path& capture,
                                        const Arguments& more) {
  Arguments arguments = more;
  arguments.insert(arguments.end(), {"-T", "pdml"});
  const std::string text = output(capture, arguments);
  std::vector<std::vector<Field>> frames;
  std::size_t depth = 0;
  // PDML has no text outside tags, and escapes angle brackets inside them.
  for (std::string_view rest = text; !rest.empty();) {
    take_until(rest, '<');
    const std::string_view tag = take_until(rest, '>');
    if (tag == "packet") {
      frames.emplace_back();
      depth = 0;
    } else if (tag == "/field" || tag == "/proto") {
      --depth;
    } else if (tag.starts_with("field ") || tag.starts_with("proto ")) {
      frames.back().push_back(field_of(tag.substr(tag.find(' ')), depth));
      if (!tag.ends_with('/')) ++depth;
    }
  }
  return frames;
}

std::ostream& operator<<(std::ostream& out, const Complaint& complaint) {
  return out << "frame " << complaint.frame << ": " << complaint.text;
}

std::vector<Complaint> complaints(const std::vector<std::vector<Field>>& frames) {
  std::vector<Complaint> found;
  for (std::size_t number = 1; number <= frames.size(); ++number) {
    const std::span<const Field> frame = frames[number - 1];
    std::string_view expert_message;
    for (std::size_t index = 0; index < frame.size(); ++index) {
      const Field& field = frame[index];
      if (field.name == "_ws.expert.message") {
        expert_message = field.show;
      } else if (field.name == "_ws.expert.severity" && number_of(field.show) >= warning_severity) {
        found.push_back({number, std::string(expert_message)});
      } else if (field.name == "_ws.malformed" && !field.hidden) {
        found.push_back({number, field.showname});
      } else if (field.name == "frame.protocols" &&
                 (field.show == "exported_pdu" || field.show == "exported_pdu:data")) {
        found.push_back({number, "no dissector took the message"});
      } else if ((field.name == "nas-5gs" || field.name == "nas-eps") &&
                 !names_its_message(frame.subspan(index))) {
        found.push_back({number, "a " + field.name + " message is not named"});
      }
    }
  }
  return found;
}

std::vector<Complaint> complaints(const std::filesystem::path& capture, const Arguments& more) {
  return complaints(dissect(capture, more));
}

}  // namespace n1n2::test::tshark
