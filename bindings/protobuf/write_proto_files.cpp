// The build's step that writes our .proto files into the folder that it is given.
#include <filesystem>
#include <fstream>
#include <iostream>
#include <vector>

#include <n1n2/protobuf.h>

#ifdef N1N2_WITH_ROLES
#include <n1n2/roles.h>
static const n1n2::Registry& schemas() { return n1n2::catalog::machine_registry(); }
#else
#include <n1n2/catalog.h>
static const n1n2::Registry& schemas() { return n1n2::catalog::registry(); }
#endif

#ifdef N1N2_WITH_SNAPSHOT
namespace n1n2::fsm::saved {
extern const reflect::Schema snapshot_schema;
}
#endif

int main(int argc, char** argv) {
  if (argc != 2) {
    std::cerr << "usage: n1n2_write_proto_files FOLDER\n";
    return 2;
  }
  std::vector all(schemas().protocols.begin(), schemas().protocols.end());
#ifdef N1N2_WITH_SNAPSHOT
  all.push_back(&n1n2::fsm::saved::snapshot_schema);
#endif
  const auto files = n1n2::protobuf::proto_files({.protocols = all});
  if (!files) {
    std::cerr << files.error().message() << '\n';
    return 1;
  }
  for (const n1n2::protobuf::ProtoFile& file : *files) {
    const std::filesystem::path path = std::filesystem::path(argv[1]) / file.path;
    std::error_code ignored;  // Writing the file fails too.
    std::filesystem::create_directories(path.parent_path(), ignored);
    if (!(std::ofstream(path) << file.text << std::flush)) {
      std::cerr << "cannot write " << path << '\n';
      return 1;
    }
  }
}
