// The rules of a Store, in memory and in a Redis that the test starts.
#include <csignal>
#include <thread>

#include <gmock/gmock.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <n1n2/store/redis.h>

#include "support/process.h"

namespace n1n2::store {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::UnorderedElementsAre;

class RedisServer {
 public:
  explicit RedisServer(std::vector<std::string> settings = {}) : settings_(std::move(settings)) {
    start();
  }
  RedisServer(const RedisServer&) = delete;
  RedisServer& operator=(const RedisServer&) = delete;
  ~RedisServer() { kill(); }

  void start() {
    std::vector<std::string> words = {"redis-server", "--port",       "0",      "--dir",
                                      folder / "",    "--unixsocket", socket(), "--logfile",
                                      "log",          "--appendonly", "yes",    "--appendfsync",
                                      "always"};
    words.insert(words.end(), settings_.begin(), settings_.end());
    std::vector<char*> arguments;
    arguments.reserve(words.size() + 1);
    for (std::string& word : words) arguments.push_back(word.data());
    arguments.push_back(nullptr);
    std::filesystem::remove(socket());
    std::filesystem::remove(folder / "log");
    if (posix_spawnp(&process_, arguments[0], nullptr, nullptr, arguments.data(), environ) != 0)
      throw std::runtime_error("redis-server cannot be started");
    while (!std::filesystem::exists(socket()) ||
           test::read_file(folder / "log").find("eady to accept") == std::string::npos) {
      if (waitpid(process_, nullptr, WNOHANG) != 0) throw std::runtime_error("redis-server ended");
      std::this_thread::sleep_for(fsm::milliseconds(5));
    }
  }
  void kill() {
    if (process_ == 0) return;
    ::kill(process_, SIGKILL);
    waitpid(std::exchange(process_, 0), nullptr, 0);
  }

  std::string socket() const { return folder / "socket"; }
  std::unique_ptr<Store> client(std::string password = "") const {
    return make_redis(
        {.socket = socket(), .password = std::move(password), .timeout = fsm::minutes(1)});
  }

  test::ScratchDir folder;

 private:
  std::vector<std::string> settings_;
  pid_t process_ = 0;
};

const Supi alice = *Supi::parse("001010000000001");
const Supi bob = *Supi::parse("001010000000002");

class Member {
 public:
  Member(Store& store, std::uint8_t instance) : store_(store), joined(store.join(instance, 16)) {
    EXPECT_FALSE(joined.fault) << joined.fault->reason;
  }

  Answer attempt(Batch batch) {
    batch.instance = joined.instance;
    batch.start = joined.start;
    batch.number = last_.number + 1;
    batch.orphan_lifetime = orphan_lifetime;
    last_ = std::move(batch);
    return repeat();
  }
  Answer repeat() { return store_.apply(last_); }
  Answer apply(Batch batch) {
    Answer answer = attempt(std::move(batch));
    EXPECT_FALSE(answer.fault) << answer.fault->reason;
    return answer;
  }
  /// Returns the UEs that are lost.
  std::vector<Supi> write(std::vector<Write> writes) {
    return apply({.writes = std::move(writes)}).lost;
  }
  std::vector<std::string> take(const Supi& supi) {
    return apply({.takes = {supi}}).takes.at(0).parts;
  }
  bool is_free(const std::string& name) { return apply({.probes = {name}}).free.at(0); }

 private:
  Store& store_;
  Batch last_;

 public:
  Membership joined;
  fsm::Duration orphan_lifetime = fsm::minutes(60);
};

class Rules : public testing::TestWithParam<std::string> {
 protected:
  void SetUp() override {
    EXPECT_THAT(
        a.write({{alice, 0, true, "keys", {"tmsi:1"}}, {alice, 2, false, "qos", {"ipv4:a"}}}),
        IsEmpty());
  }

  std::unique_ptr<RedisServer> server =
      GetParam() == "Redis" ? std::make_unique<RedisServer>() : nullptr;
  std::unique_ptr<Store> store = server ? server->client() : make_memory();
  Member a{*store, 0};
  Member b{*store, 1};
};

INSTANTIATE_TEST_SUITE_P(Each, Rules, testing::Values("Memory", "Redis"),
                         [](const auto& each) { return each.param; });

TEST_P(Rules, AJoinHearsHowManyInstancesTheLastOneCounted) {
  EXPECT_EQ(a.joined.earlier_instances, 0);
  EXPECT_EQ(store->join(2, 3).earlier_instances, 16);
  EXPECT_EQ(store->join(2, 4).earlier_instances, 3);
}

TEST_P(Rules, AUeIsFoundByTheNamesThatItHasNowAndGoesWithItsLastPart) {
  const std::string octets("\0\r\n \xff", 5);
  a.write({{alice, 0, false, octets, {"tmsi:2", "tmsi:3"}}});
  const Answer answer = b.apply({.reads = {"tmsi:1", "tmsi:3"}});
  EXPECT_TRUE(answer.reads.at(0).supi.empty());
  EXPECT_EQ(answer.reads.at(1).supi, alice);
  EXPECT_THAT(answer.reads.at(1).parts, ElementsAre(octets));
  EXPECT_THAT(store->join(2, 16).names, UnorderedElementsAre("tmsi:2", "tmsi:3", "ipv4:a"));

  EXPECT_THAT(a.write({{alice, 0}, {alice, 2}}), IsEmpty()) << "a read takes nothing";
  EXPECT_THAT(store->join(2, 16).names, IsEmpty());
  EXPECT_THAT(a.write({{alice, 0, false, "keys"}}), ElementsAre(alice));
  EXPECT_THAT(b.take(alice), IsEmpty());
}

TEST_P(Rules, OnlyTheLastToTakeAUeWritesIt) {
  EXPECT_THAT(b.write({{alice, 0, false, "forged"}}), ElementsAre(alice));
  EXPECT_THAT(b.take(alice), ElementsAre("keys", "", "qos"));
  EXPECT_THAT(a.write({}), ElementsAre(alice)) << "it is told";
  EXPECT_THAT(a.write({{alice, 0, false, "stale"}, {bob, 0, true, "his"}, {alice, 2}}),
              ElementsAre(alice, alice));
  EXPECT_THAT(b.write({{alice, 0, false, "newer", {"tmsi:1"}}}), IsEmpty());
  EXPECT_THAT(a.take(alice), ElementsAre("newer", "", "qos"));
  EXPECT_THAT(b.apply({.takes = {alice}}).lost, IsEmpty()) << "it has the UE again";
}

TEST_P(Rules, AClaimRemovesAnotherOwnersPartsAndKeepsOnesOwn) {
  EXPECT_THAT(a.write({{alice, 0, true, "second"}}), IsEmpty());
  EXPECT_FALSE(a.is_free("ipv4:a"));
  EXPECT_THAT(b.write({{alice, 0, true, "third"}}), IsEmpty());
  EXPECT_THAT(a.write({}), ElementsAre(alice));
  EXPECT_TRUE(a.is_free("ipv4:a"));
  EXPECT_THAT(b.take(alice), ElementsAre("third"));
}

TEST_P(Rules, NoNameIsGivenTwiceAndWhatFollowsARefusalIsRefusedToo) {
  EXPECT_THAT(b.write({{bob, 0, true, "his", {"tmsi:1"}}}), ElementsAre(bob));
  EXPECT_THAT(b.write({{bob, 0, true, "his", {"tmsi:2"}},
                       {bob, 1, false, "qos", {"ipv4:a"}},
                       {bob, 0, false, "with a session"}}),
              ElementsAre(bob, bob));
  EXPECT_THAT(b.take(bob), ElementsAre("his"));
  EXPECT_THAT(b.write({{bob, 0, false, "again"}}), IsEmpty());
}

TEST_P(Rules, ABatchThatIsRepeatedHasItsEffectOnce) {
  const Batch batch = {.writes = {{alice, 0, false, "refused"}, {bob, 0, true, "his"}},
                       .takes = {alice}};
  EXPECT_THAT(b.apply(batch).lost, ElementsAre(alice));
  EXPECT_THAT(b.repeat().takes.at(0).parts, ElementsAre("keys", "", "qos"));
  a.apply({.takes = {alice, bob}});
  a.write({{bob, 0, false, "newer"}});
  const Answer again = b.repeat();
  EXPECT_THAT(again.lost, ElementsAre(alice));
  EXPECT_THAT(again.takes.at(0).parts, IsEmpty());
  EXPECT_THAT(a.write({{alice, 0, false, "ours"}}), IsEmpty());
  EXPECT_THAT(a.take(bob), ElementsAre("newer"));
}

TEST_P(Rules, ANewStartFencesTheLastAndOwnsNothingOfIt) {
  Member successor(*store, 0);
  const Answer answer = a.attempt({.writes = {{alice, 0, false, "late"}}});
  ASSERT_TRUE(answer.fault && answer.fault->final);
  EXPECT_THAT(answer.fault->reason, HasSubstr("another process"));
  EXPECT_THAT(successor.write({{alice, 0, false, "unread"}}), ElementsAre(alice));
  EXPECT_THAT(successor.take(alice), ElementsAre("keys", "", "qos"));
}

TEST_P(Rules, TheUesThatASilentStartHasLeftAreDeleted) {
  a.write({{bob, 0, true, "his", {"tmsi:2"}}});
  b.take(bob);
  b.orphan_lifetime = {};
  // Redis counts in seconds.
  while (!b.is_free("ipv4:a")) std::this_thread::sleep_for(fsm::milliseconds(50));
  EXPECT_THAT(b.take(alice), IsEmpty());
  EXPECT_THAT(b.take(bob), ElementsAre("his"));
}

TEST(Redis, LosesNothingInACrashAndIsFoundOutIfItDoes) {
  RedisServer server;
  const auto store = server.client();
  Member member(*store, 0);
  member.write({{alice, 0, true, "keys"}});
  server.kill();
  const Answer away = member.attempt({.takes = {alice}});
  EXPECT_TRUE(away.fault && !away.fault->final);
  server.start();
  EXPECT_THAT(member.repeat().takes.at(0).parts, ElementsAre("keys"));

  server.kill();
  std::filesystem::remove_all(server.folder / "appendonlydir");
  server.start();
  EXPECT_TRUE(member.attempt({}).fault) << "the connection is gone";
  const Answer empty = member.repeat();
  ASSERT_TRUE(empty.fault && empty.fault->final);
  EXPECT_THAT(empty.fault->reason, HasSubstr("has lost changes"));
}

TEST(Redis, IsRefusedWithAReasonIfItIsUnfit) {
  const auto reason = [](const std::unique_ptr<Store>& store) {
    return store->join(0, 16).fault.value_or(Fault()).reason;
  };
  const test::ScratchDir nowhere;
  EXPECT_THAT(reason(make_redis({.socket = nowhere / "socket"})), HasSubstr("No such file"));
  const RedisServer lazy({"--appendfsync", "everysec"});
  EXPECT_THAT(reason(lazy.client()), HasSubstr("'appendfsync always'"));

  const RedisServer guarded({"--requirepass", "two words"});
  EXPECT_THAT(reason(guarded.client()), HasSubstr("NOAUTH"));
  EXPECT_THAT(reason(guarded.client("wrong")), HasSubstr("WRONGPASS"));
  EXPECT_EQ(reason(guarded.client("two words")), "");
  test::run({"redis-cli", "-s", guarded.socket(), "-a", "two words", "SET", "n1n2:format", "2"});
  EXPECT_THAT(reason(guarded.client("two words")), HasSubstr("another release"));
}

}  // namespace
}  // namespace n1n2::store
