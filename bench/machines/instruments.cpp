#include "instruments.h"

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <stdexcept>

#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#if defined(__has_feature)
#if __has_feature(address_sanitizer) || __has_feature(thread_sanitizer)
#define N1N2_SANITIZED
#endif
#elif defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define N1N2_SANITIZED
#endif

#if defined(__GLIBC__) && !defined(N1N2_SANITIZED)
#include <malloc.h>

namespace {
thread_local std::size_t requests = 0;
}

// A program's own allocation functions stand in for glibc's, for `new` and in all libraries too.
// NOLINTBEGIN(bugprone-reserved-identifier,readability-inconsistent-declaration-parameter-name)
extern "C" {
void* __libc_malloc(std::size_t size);
void* __libc_calloc(std::size_t count, std::size_t size);
void* __libc_realloc(void* memory, std::size_t size);
void* __libc_memalign(std::size_t alignment, std::size_t size);

void* malloc(std::size_t size) noexcept { return ++requests, __libc_malloc(size); }
void* calloc(std::size_t count, std::size_t size) noexcept {
  return ++requests, __libc_calloc(count, size);
}
void* realloc(void* memory, std::size_t size) noexcept {
  return ++requests, __libc_realloc(memory, size);
}
void* aligned_alloc(std::size_t alignment, std::size_t size) noexcept {
  return ++requests, __libc_memalign(alignment, size);
}
}
// NOLINTEND(bugprone-reserved-identifier,readability-inconsistent-declaration-parameter-name)

n1n2::Opt<std::size_t> n1n2::bench::allocations() { return requests; }

n1n2::Opt<std::size_t> n1n2::bench::heap_bytes() {
  const auto heap = mallinfo2();
  return heap.uordblks + heap.hblkhd;
}
#else
n1n2::Opt<std::size_t> n1n2::bench::allocations() { return {}; }
n1n2::Opt<std::size_t> n1n2::bench::heap_bytes() { return {}; }
#endif

namespace n1n2::bench {
namespace {

/// False if there is no such program.
bool run(std::vector<std::string> command) {
  std::vector<char*> words(command.size() + 1);
  std::ranges::transform(command, words.begin(), [](std::string& word) { return word.data(); });
  pid_t child = 0;
  const int failure = posix_spawnp(&child, words[0], nullptr, nullptr, words.data(), environ);
  if (failure == ENOENT) return false;
  int status = 0;
  if (failure != 0 || waitpid(child, &status, 0) != child || status != 0)
    throw std::runtime_error(command[0] + " has failed");
  return true;
}

std::uint64_t total_in(const std::string& profile) {
  constexpr std::string_view label = "totals: ";
  std::ifstream lines(profile);
  for (std::string line; std::getline(lines, line);) {
    if (line.starts_with(label)) return std::stoull(line.substr(label.size()));
  }
  return 0;
}

}  // namespace

Opt<std::uint64_t> count_instructions(const std::vector<std::string>& arguments,
                                      const std::string& profile) {
  std::string file = profile;
  if (profile.empty()) {
    file = std::filesystem::temp_directory_path() / "n1n2-profile-XXXXXX";
    if (close(mkstemp(file.data())) != 0) throw std::runtime_error(file + " cannot be made");
  }
  std::vector<std::string> command = {"valgrind",
                                      "-q",
                                      "--tool=callgrind",
                                      "--instr-atstart=no",
                                      "--collect-atstart=no",
                                      "--callgrind-out-file=" + file,
                                      std::filesystem::read_symlink("/proc/self/exe")};
  command.insert(command.end(), arguments.begin(), arguments.end());
  const std::uint64_t total = run(command) ? total_in(file) : 0;
  if (profile.empty()) std::filesystem::remove(file);
  return total != 0 ? total : Opt<std::uint64_t>();
}

using namespace security;

void Tap::note(const Call& call) {
  if (recording) calls_.push_back(call);
}

void Tap::replay(Provider& provider) {
  std::vector<std::uint8_t> data(max_input_octets);
  for (const Call& call : calls_) {
    const MutableBytes message = MutableBytes(data).first((call.length_bits + 7) / 8);
    switch (call.primitive) {
      case Primitive::sha256: provider.sha256({message}); break;
      case Primitive::hmac_sha256: provider.hmac_sha256(call.long_key, message); break;
      case Primitive::cipher:
        (void)provider.cipher(call.ciphering, call.key, call.input, message, call.length_bits);
        break;
      case Primitive::mac:
        (void)provider.mac(call.integrity, call.key, call.input, message, call.length_bits);
        break;
    }
  }
}

bool Tap::supports(CipheringAlgorithm algorithm) const { return inner_.supports(algorithm); }
bool Tap::supports(IntegrityAlgorithm algorithm) const { return inner_.supports(algorithm); }

Digest Tap::sha256(std::initializer_list<ByteSpan> parts) {
  const Toggle uncounted;
  std::size_t octets = 0;
  for (const ByteSpan part : parts) octets += part.size();
  note({.primitive = Primitive::sha256, .length_bits = octets * 8});
  return inner_.sha256(parts);
}

Digest Tap::hmac_sha256(const Key256& key, ByteSpan message) {
  const Toggle uncounted;
  note({.primitive = Primitive::hmac_sha256, .length_bits = message.size() * 8, .long_key = key});
  return inner_.hmac_sha256(key, message);
}

Status Tap::cipher(CipheringAlgorithm algorithm, const Key128& key, AlgorithmInput input,
                   MutableBytes data, std::size_t length_bits) {
  const Toggle uncounted;
  note({Primitive::cipher, algorithm, {}, input, length_bits, key});
  return inner_.cipher(algorithm, key, input, data, length_bits);
}

Result<Mac> Tap::mac(IntegrityAlgorithm algorithm, const Key128& key, AlgorithmInput input,
                     ByteSpan message, std::size_t length_bits) {
  const Toggle uncounted;
  note({Primitive::mac, {}, algorithm, input, length_bits, key});
  return inner_.mac(algorithm, key, input, message, length_bits);
}

// Should an AMF ever come to make one of these calls, no figure may quietly leave it out.
void Tap::aes_encrypt(const Key128& /*key*/, std::span<Block> /*blocks*/) { std::abort(); }
Result<PublicKey> Tap::public_key(Curve /*curve*/, const Key256& /*private_key*/) { std::abort(); }
Result<Key256> Tap::shared_secret(Curve /*curve*/, const Key256& /*private_key*/,
                                  ByteSpan /*peer_public_key*/) {
  std::abort();
}

}  // namespace n1n2::bench
