#include <cerrno>
#include <span>
#include <sstream>
#include <string_view>
#include <system_error>
#include <utility>

#include <hiredis/hiredis.h>
#include <sys/socket.h>

#include <n1n2/store/redis.h>

#include "scripts.h"

namespace n1n2::store {
namespace {

struct Free {
  void operator()(redisReply* reply) const { freeReplyObject(reply); }
  void operator()(redisContext* context) const { redisFree(context); }
};
using Reply = std::unique_ptr<redisReply, Free>;

/// One command, in the form in which it is sent.
class Command {
 public:
  template <class... Word>
  explicit Command(const Word&... words) {
    add(words...);
  }

  template <class... Word>
  void add(const Word&... words) {
    (add_one(words), ...);
  }

  std::string bytes() const { return '*' + std::to_string(count_) + "\r\n" + words_; }

 private:
  void add_one(std::string_view word) {
    ++count_;
    words_.append("$").append(std::to_string(word.size())).append("\r\n").append(word);
    words_.append("\r\n");
  }
  void add_one(std::uint64_t number) { add_one(std::to_string(number)); }

  std::size_t count_ = 0;
  std::string words_;
};

/// Each is empty for a reply of another type.
std::string_view text_of(const redisReply* reply) {
  return reply->str != nullptr ? std::string_view(reply->str, reply->len) : std::string_view();
}
std::span<redisReply* const> elements_of(const redisReply* reply) {
  return {reply->element, reply->type == REDIS_REPLY_ARRAY ? reply->elements : 0};
}

Supi supi_in(std::string_view digits) {
  const Result<Supi> supi = Supi::parse(digits);
  return supi ? *supi : Supi();
}

std::vector<StoredUe> ues_in(const redisReply* list) {
  std::vector<StoredUe> ues;
  for (const redisReply* each : elements_of(list)) {
    StoredUe& ue = ues.emplace_back();
    const auto fields = elements_of(each);
    if (fields.empty()) continue;
    ue.supi = supi_in(text_of(fields[0]));
    for (const redisReply* part : fields.subspan(1)) ue.parts.emplace_back(text_of(part));
    while (!ue.parts.empty() && ue.parts.back().empty()) ue.parts.pop_back();
  }
  return ues;
}

std::string joined(const std::vector<std::string>& names) {
  std::string text;
  for (const std::string& name : names) text.append(text.empty() ? "" : " ").append(name);
  return text;
}

class Redis final : public Store {
 public:
  explicit Redis(RedisOptions options)
      : options_(std::move(options)), prefix_(options_.prefix + ':') {}

  Membership join(std::uint8_t instance, std::uint8_t instances) override {
    if (!connect()) return {.fault = fault_};
    const Reply reply =
        run(Command("EVAL", detail::join_script, 0U, prefix_, format_version, instance, instances));
    if (!reply || !expect(elements_of(reply.get()).size() == 2)) return {.fault = fault_};
    Membership member = {
        .instance = instance,
        .start = static_cast<std::uint64_t>(reply->element[0]->integer),
        .earlier_instances = static_cast<std::uint8_t>(reply->element[1]->integer)};
    std::string cursor = "0";
    do {
      const Reply page = run(Command("HSCAN", prefix_ + "names", cursor, "COUNT", 10'000U));
      if (!page || !expect(elements_of(page.get()).size() == 2)) return {.fault = fault_};
      cursor = text_of(page->element[0]);
      const auto pairs = elements_of(page->element[1]);
      for (std::size_t i = 0; i < pairs.size(); i += 2)
        member.names.emplace_back(text_of(pairs[i]));
    } while (cursor != "0");
    return member;
  }

  Answer apply(const Batch& batch) override {
    if (!connect()) return {.fault = fault_};
    const Reply reply = run(command_for(batch));
    if (!reply || !expect(elements_of(reply.get()).size() == 4)) return {.fault = fault_};
    Answer answer = {.reads = ues_in(reply->element[1]), .takes = ues_in(reply->element[2])};
    std::istringstream lost{std::string(text_of(reply->element[0]))};
    for (std::string digits; lost >> digits;) answer.lost.push_back(supi_in(digits));
    for (const redisReply* exists : elements_of(reply->element[3]))
      answer.free.push_back(exists->integer == 0);
    const bool is_whole = answer.reads.size() == batch.reads.size() &&
                          answer.takes.size() == batch.takes.size() &&
                          answer.free.size() == batch.probes.size();
    if (!expect(is_whole)) return {.fault = fault_};
    return answer;
  }

 private:
  Command command_for(const Batch& batch) const {
    const auto lifetime = std::chrono::ceil<fsm::seconds>(batch.orphan_lifetime);
    Command command("EVALSHA", script_, 0U, prefix_, batch.instance, batch.start, batch.number,
                    static_cast<std::uint64_t>(lifetime.count()), max_chores, part_count,
                    batch.writes.size());
    for (const Write& write : batch.writes) {
      command.add(write.supi.digits(), write.part, write.claims ? "1" : "0", write.value,
                  joined(write.names));
    }
    command.add(batch.reads.size());
    for (const std::string& name : batch.reads) command.add(name);
    command.add(batch.takes.size());
    for (const Supi& supi : batch.takes) command.add(supi.digits());
    command.add(batch.probes.size());
    for (const std::string& name : batch.probes) command.add(name);
    return command;
  }

  /// The next use begins with a new connection, on which no late reply can come.
  bool fail(std::string_view reason) {
    constexpr std::string_view mark = "FINAL ";
    const bool is_final = reason.starts_with(mark);
    fault_ = {is_final, std::string(reason.substr(is_final ? mark.size() : 0))};
    context_.reset();
    return false;
  }
  bool expect(bool holds) { return holds || fail("the answer is not one that Redis gives"); }
  bool fail_with(int error) {
    return fail(error == EAGAIN ? "Redis does not answer" : std::generic_category().message(error));
  }

  /// Null after a fault. An error that Redis answers with is a reply.
  Reply exchange(const Command& command) {
    // hiredis would write it with no protection from SIGPIPE.
    const std::string bytes = command.bytes();
    for (std::string_view rest = bytes; !rest.empty();) {
      const ssize_t sent = ::send(context_->fd, rest.data(), rest.size(), MSG_NOSIGNAL);
      if (sent < 0 && errno != EINTR) return fail_with(errno), nullptr;
      if (sent > 0) rest.remove_prefix(static_cast<std::size_t>(sent));
    }
    void* reply = nullptr;
    if (redisGetReply(context_.get(), &reply) == REDIS_OK)
      return Reply(static_cast<redisReply*>(reply));
    context_->err == REDIS_ERR_IO ? fail_with(errno) : fail(context_->errstr);
    return nullptr;
  }

  Reply run(const Command& command) {
    Reply reply = exchange(command);
    if (reply && reply->type == REDIS_REPLY_ERROR) {
      fail(text_of(reply.get()));
      reply.reset();
    }
    return reply;
  }

  /// A server that hides its settings is taken on trust.
  bool is_durable() {
    constexpr std::pair<std::string_view, std::string_view> needed[] = {
        {"appendonly", "yes"},
        {"appendfsync", "always"},
        {"no-appendfsync-on-rewrite", "no"},
        {"maxmemory-policy", "noeviction"}};
    for (const auto& [name, value] : needed) {
      const Reply reply = exchange(Command("CONFIG", "GET", name));
      if (!reply) return false;
      const auto pair = elements_of(reply.get());
      if (pair.size() == 2 && text_of(pair[1]) != value) {
        return fail("Redis could lose what it confirms: it needs the setting '" +
                    std::string(name) + ' ' + std::string(value) + "'");
      }
    }
    return true;
  }

  bool connect() {
    if (context_) return true;
    const auto seconds = std::chrono::floor<fsm::seconds>(options_.timeout);
    const timeval timeout = {seconds.count(), (options_.timeout - seconds).count()};
    context_.reset(options_.socket.empty()
                       ? redisConnectWithTimeout(to_string(options_.address.ip).c_str(),
                                                 options_.address.port, timeout)
                       : redisConnectUnixWithTimeout(options_.socket.c_str(), timeout));
    if (!context_) return fail_with(ENOMEM);
    if (context_->err != 0 || redisSetTimeout(context_.get(), timeout) != REDIS_OK) {
      return fail("cannot connect to Redis at " +
                  (options_.socket.empty() ? to_string(options_.address) : options_.socket) + ": " +
                  context_->errstr);
    }
    if (!options_.password.empty() && !run(Command("AUTH", options_.password))) return false;
    if (!is_durable()) return false;
    const Reply digest = run(Command("SCRIPT", "LOAD", detail::apply_script));
    if (digest) script_ = text_of(digest.get());
    return digest != nullptr;
  }

  const RedisOptions options_;
  const std::string prefix_;
  std::unique_ptr<redisContext, Free> context_;
  std::string script_;
  Fault fault_;
};

}  // namespace

std::unique_ptr<Store> make_redis(RedisOptions options) {
  return std::make_unique<Redis>(std::move(options));
}

}  // namespace n1n2::store
