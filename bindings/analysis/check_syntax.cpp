// Messages that lack a mandatory IE, or that cannot be read.
#include <n1n2/reflect/text.h>

#include "checks.h"

namespace n1n2::analysis::detail {
namespace {

struct Clauses {
  std::string_view protocol;
  std::string_view missing;
  std::string_view malformed;
};

constexpr Clauses clauses[] = {
    {"ngap", "TS 38.413 §10.3.5", "TS 38.413 §10.2"},
    {"s1ap", "TS 36.413 §10.3.5", "TS 36.413 §10.2"},
    {"nas5gs", "TS 24.501 §7.5", "TS 24.501 §7"},
    {"naseps", "TS 24.301 §7.5", "TS 24.301 §7"},
    {"pfcp", "TS 29.244 §7.6.6", "TS 29.244 §7.6"},
    {"gtpv2", "TS 29.274 §7.7.6", "TS 29.274 §7.7"},
};

const Clauses* clauses_of(const reflect::Protocol* protocol) {
  for (const Clauses& row : clauses) {
    if (protocol != nullptr && row.protocol == protocol->name) return &row;
  }
  return nullptr;
}

}  // namespace

void check_syntax(Scene& scene, const reflect::Protocol& protocol) {
  if (!scene.is_checking()) return;
  const Message& message = scene.message;
  const Clauses& outer = *clauses_of(&protocol);
  const auto report = [&](Fault::Kind kind, const std::string& text, std::string_view clause) {
    scene.report(kind, scene.ue, {scene.now.frame}, text, clause);
  };
  if (!message.value) {
    return report(Fault::Kind::malformed,
                  std::string("a message of ") + protocol.name +
                      " cannot be read: " + message.status.error().message(),
                  outer.malformed);
  }
  for (const Finding& finding : scene.findings) {
    if (finding.within == nullptr) continue;
    const Clauses* own = clauses_of(finding.within->protocol);
    const Clauses& applying = own != nullptr ? *own : outer;
    std::string text(finding.within->display_name());
    if (finding.code == FindingCode::missing_ie) {
      if (finding.within != &message.value.type()) text.append(" in ").append(message.value.name());
      text.append(" lacks its mandatory ")
          .append(finding.field != nullptr ? finding.field->name
                                           : "IE " + std::to_string(finding.id));
      report(Fault::Kind::missing_ie, text, applying.missing);
    } else if (finding.code == FindingCode::malformed_ie &&
               finding.within->kind == reflect::Kind::family && finding.cause != nullptr) {
      // A bad optional IE counts as absent, and `decode` shows it. A whole message matters here.
      report(Fault::Kind::malformed,
             "the NAS message in " + std::string(message.value.name()) +
                 " cannot be read: " + finding.cause->message(),
             applying.malformed);
    }
  }
}

}  // namespace n1n2::analysis::detail
