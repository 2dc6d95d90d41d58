// n1n2 schema: the JSON Schema of a protocol's messages, or of one type.
#include <string>

#include <n1n2/json.h>
#include <n1n2/roles.h>

#include "command.h"
#include "console.h"
#include "protocols.h"

namespace n1n2::cli {
namespace {

class SchemaCommand final : public Command {
 public:
  Usage usage() override {
    return {
        .name = "schema",
        .purpose = "Print the JSON Schema of a protocol's messages, or of one type",
        .examples = {"n1n2 schema -p ngap > ngap.schema.json", "n1n2 schema amf.Config"},
        .options = {
            {"TYPE", "", "A message, an IE, or a machine's record; see 'n1n2 list'", &type_name_},
            protocol_option(protocol_name_, "The protocol"),
        }};
  }

  Outcome run() override {
    const reflect::Protocol* protocol = find_protocol(protocol_name_);
    if (!type_name_.empty()) {
      const Registry& known = catalog::machine_registry();
      const auto type = catalog::find_type(type_name_, protocol, known);
      if (!type) throw Unusable(type.error().message());
      print_line(json::schema(**type, &known));
    } else if (protocol != nullptr) {
      print_line(json::schema(*protocol, &registry()));
    } else {
      throw Unusable("name a protocol, as in -p ngap, or a type, as in amf.Config");
    }
    return Outcome::success;
  }

 private:
  std::string protocol_name_;
  std::string type_name_;
};

const Registration<SchemaCommand> registration;

}  // namespace
}  // namespace n1n2::cli
