// The file is the line "n1n2-state VERSION running|stopped RECOVERY_TIME_STAMP MACHINES", and then
// for each machine a line with its snapshot's length, and the snapshot.
#include "state_file.h"

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <fstream>
#include <iomanip>
#include <utility>

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <n1n2/capture/output_file.h>
#include <n1n2/snapshot.h>

namespace n1n2::serve {
namespace {

using Fault = std::optional<reflect::ReadError>;

constexpr std::string_view signature = "n1n2-state";
constexpr unsigned format_version = 1;

}  // namespace

std::uint32_t time_stamp_now() {
  constexpr std::int64_t from_1900_to_1970 = 2'208'988'800;
  return static_cast<std::uint32_t>(net::clock_now().time_since_epoch() / fsm::seconds(1) +
                                    from_1900_to_1970);
}

reflect::ReadError StateFile::fault(std::string reason) const {
  return {.code = ErrorCode::invalid_state, .path = path_, .reason = std::move(reason)};
}

Fault StateFile::open(const std::string& directory) {
  path_ = directory;
  if (mkdir(directory.c_str(), 0700) != 0 && errno != EEXIST) return fault(std::strerror(errno));
  directory_ = net::Descriptor(::open(directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!directory_ || flock(directory_.get(), LOCK_EX | LOCK_NB) != 0)
    return fault(errno == EWOULDBLOCK ? "another server is using it" : std::strerror(errno));
  path_ += "/machines";
  if (Fault unread = read()) return unread;
  if (last_run_ != Run::stopped)
    recovery_time_stamp_ = std::max(time_stamp_now(), recovery_time_stamp_ + 1);
  return {};
}

Fault StateFile::read() {
  struct stat status = {};
  if (stat(path_.c_str(), &status) != 0)
    return errno == ENOENT ? Fault() : fault(std::strerror(errno));
  std::ifstream file(path_, std::ios::binary);
  if (!file) return fault(std::strerror(errno));

  constexpr int max_word = 16;
  std::string word;
  unsigned version = 0;
  if (!(file >> std::setw(max_word) >> word >> version) || word != signature)
    return fault("it is not a state file");
  if (version != format_version) return fault("a later release has written it");
  std::size_t count = 0;
  file >> std::setw(max_word) >> word >> recovery_time_stamp_ >> count;
  last_run_ = word == "stopped" ? Run::stopped : Run::running;
  for (std::streamsize size = 0; snapshots_.size() < count && file >> size;) {
    if (size <= 0 || size > status.st_size) break;
    file.ignore().read(reinterpret_cast<char*>(snapshots_.emplace_back(size).data()), size);
  }
  if (!file || snapshots_.size() != count) return fault("it is damaged or cut short");
  return {};
}

Fault StateFile::restore(std::span<Node* const> nodes) {
  if (last_run_ == Run::none) return {};
  const auto snapshots = std::exchange(snapshots_, {});
  if (snapshots.size() != nodes.size())
    return fault("it is of a server with another number of shards, or other peers");
  const fsm::Time now = net::clock_now();
  for (std::size_t i = 0; i < nodes.size(); ++i) {
    Node& node = *nodes[i];
    const Result<snapshot::Info> info = snapshot::inspect(snapshots[i]);
    const Status restored =
        !info
            ? info.error()
            : snapshot::restore(node.machine(), now, snapshots[i],
                                {.latest = last_run_ == Run::stopped,
                                 .epoch = static_cast<std::uint16_t>(info->epoch + 1),
                                 .links_lost = true,
                                 .elapsed = std::max(now - info->saved_at, fsm::Duration::zero())},
                                node.outbox());
    if (restored) continue;
    const bool is_setting = restored.error().code() == ErrorCode::invalid_argument;
    return fault(std::string(to_string(node.role())) + ": " + restored.error().message() +
                 (is_setting ? "; restore the setting, or remove the file to begin afresh" : ""));
  }
  return {};
}

Fault StateFile::save(std::span<Node* const> nodes, Run run) const {
  auto file = capture::OutputFile::create(path_, capture::Readers::owner);
  if (!file) return fault(file.error().message());
  file->write(std::string(signature) + ' ' + std::to_string(format_version) +
              (run == Run::stopped ? " stopped " : " running ") +
              std::to_string(recovery_time_stamp_) + ' ' + std::to_string(nodes.size()) + '\n');
  const fsm::Time now = net::clock_now();
  for (Node* node : nodes) {
    const Result<std::vector<std::uint8_t>> bytes = snapshot::save(node->machine(), now);
    if (!bytes) return fault(bytes.error().message());
    file->write(std::to_string(bytes->size()) + '\n');
    file->write(*bytes);
  }
  if (const Status written = file->commit(); !written) return fault(written.error().message());
  // Or a power cut could bring the old file back.
  return fsync(directory_.get()) == 0 ? Fault() : fault(std::strerror(errno));
}

}  // namespace n1n2::serve
