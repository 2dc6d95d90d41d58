#include "log.h"

#include <ctime>

#include <n1n2/net/loop.h>
#include <n1n2/reflect/text.h>
#include <n1n2/upf/records.h>

namespace n1n2::serve {
namespace {

using reflect::Kind;
using reflect::Ref;

/// So that a line goes into a pipe in one piece.
constexpr std::size_t max_value_octets = 200;

template <class... Events>
bool is_one_of(const fsm::Output& event) {
  return ((event.as<Events>() != nullptr) || ...);
}

Level level_of(const fsm::Output& event) {
  if (is_one_of<amf::UserPlaneChanged, smf::UserPlaneChanged, amf::ConnectionReleased,
                amf::UeAuthenticated, udm::Authenticated, amf::SessionEstablished,
                amf::SessionReleased, upf::EndMarkerSent>(event))
    return Level::debug;
  if (is_one_of<fsm::Discarded, fsm::Unclaimed, fsm::CommandRefused, amf::ConnectionRefused,
                amf::RegistrationFailed, amf::ServiceRejected, amf::SessionRefused,
                amf::SessionMessageReturned, smf::SessionRejected>(event))
    return Level::warning;
  return Level::info;
}

/// Octets are left out, since a peer's message may have keys in it.
void add_fields(Log::Fields& fields, const std::string& name, Ref value) {
  const reflect::Type& type = value.type();
  std::string text;
  if (type.notation != nullptr && type.notation->print(value.address(), text)) {
    fields.emplace_back(name, text);
  } else if (type.kind == Kind::record || type.kind == Kind::choice) {
    for (const reflect::Field& field : type.fields) {
      if (const Ref member = value.member(field); member && !field.secret)
        add_fields(fields, name.empty() ? field.name : name + '.' + field.name, member);
    }
  } else if (type.kind == Kind::boolean) {
    fields.emplace_back(name, value.number() != 0 ? "true" : "false");
  } else if (type.kind == Kind::integer || type.kind == Kind::enumeration) {
    const reflect::Enumerator* known = type.find_enumerator(value.number());
    fields.emplace_back(name, known != nullptr ? known->name : std::to_string(value.number()));
  } else if (type.kind == Kind::text) {
    fields.emplace_back(name, value.text());
  } else if (type.kind == Kind::sessions) {
    fields.emplace_back(name, to_string(value.sessions()));
  }
}

std::string timestamp(fsm::Time time) {
  const auto milliseconds = time.time_since_epoch() / fsm::milliseconds(1);
  const std::time_t seconds = milliseconds / 1000;
  std::tm parts = {};
  gmtime_r(&seconds, &parts);
  char text[32];
  const std::size_t size = std::strftime(text, sizeof text, "%FT%T", &parts);
  return std::string(text, size) + '.' + std::to_string(1000 + milliseconds % 1000).substr(1) + 'Z';
}

void append(std::string& line, LogFormat format, std::string_view name, std::string_view value) {
  const std::string safe = escaped(value.substr(0, max_value_octets));
  if (format == LogFormat::json) {
    line.append(line.empty() ? "{\"" : ",\"").append(name).append("\":\"");
    // JSON lacks some of C's escapes, so they all stay in the value.
    for (const char letter : safe) {
      if (letter == '\\' || letter == '"') line += '\\';
      line += letter;
    }
    line += '"';
  } else {
    const char* quote = safe.empty() || safe.find_first_of(" =\\") != std::string::npos ? "\"" : "";
    line.append(line.empty() ? "" : " ")
        .append(name)
        .append("=")
        .append(quote)
        .append(safe)
        .append(quote);
  }
}

}  // namespace

template <class MakeFields>
void Log::write_if_due(Level level, std::string_view node, std::string_view event,
                       MakeFields fields) {
  if (level < settings_.level || !sink_) return;
  const fsm::Time now = net::clock_now();
  const std::scoped_lock lock(mutex_);
  Tally& tally = tallies_[{node, event}];
  const auto second = std::chrono::floor<fsm::seconds>(now.time_since_epoch());
  if (std::exchange(tally.second, second) != second) tally.lines = 0;

  if (settings_.lines_per_second == 0 || ++tally.lines <= settings_.lines_per_second) {
    const LogFormat format = settings_.format;
    std::string line;
    append(line, format, "time", timestamp(now));
    append(line, format, "level",
           reflect::type_of<Level>().find_enumerator(static_cast<unsigned>(level))->name);
    append(line, format, "node", node);
    append(line, format, "event", event);
    for (const auto& [name, value] : fields()) append(line, format, name, value);
    if (tally.dropped != 0) append(line, format, "dropped_before", std::to_string(tally.dropped));
    if (sink_(line.append(format == LogFormat::json ? "}\n" : "\n"))) {
      tally.dropped = 0;
      return;
    }
  }
  ++tally.dropped;
  ++dropped_;
}

void Log::write(Level level, std::string_view node, std::string_view event, const Fields& fields) {
  write_if_due(level, node, event, [&] { return fields; });
}

void Log::write(std::string_view node, const fsm::Output& event) {
  write_if_due(level_of(event), node, event.name(), [&] {
    Fields fields;
    add_fields(fields, "", reflect::ref(event));
    return fields;
  });
}

}  // namespace n1n2::serve
