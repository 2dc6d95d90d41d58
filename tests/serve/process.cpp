#include "process.h"

#include <csignal>
#include <stdexcept>
#include <utility>

#include <fcntl.h>
#include <netinet/in.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

namespace n1n2::serve {
namespace {

void require(bool holds, const std::string& what) {
  if (!holds) throw std::runtime_error(what);
}

sockaddr_in loopback(std::uint16_t port) {
  return {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
}

/// False at the end.
bool read_more(const net::Descriptor& from, std::string& text) {
  char buffer[4096];
  const ssize_t size = read(from.get(), buffer, sizeof buffer);
  if (size > 0) text.append(buffer, size);
  return size > 0;
}

net::Address address_after(const std::string& text, std::string_view words) {
  const std::size_t start = text.find(words) + words.size();
  return *net::Address::parse(text.substr(start, text.find_first_of(",/", start) - start));
}

}  // namespace

Port::Port() : socket_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
  sockaddr_in local = loopback(0);
  socklen_t size = sizeof local;
  const int on = 1;
  require(bind(socket_.get(), reinterpret_cast<sockaddr*>(&local), size) == 0 &&
              getsockname(socket_.get(), reinterpret_cast<sockaddr*>(&local), &size) == 0 &&
              setsockopt(socket_.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0,
          "there is no port");
  address_ = net::Address::loopback(ntohs(local.sin_port));
}

void Process::start(const std::string& yaml) {
  const std::string settings = folder_ / "settings.yaml";
  test::write_file(settings, yaml);
  const net::Descriptor errors(
      open((folder_ / "log").c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600));
  int ends[2];
  require(pipe2(ends, O_CLOEXEC) == 0, "there is no pipe");
  const net::Descriptor output(ends[0]);
  status_ = {};
  id_ = fork();
  if (id_ == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    dup2(ends[1], STDOUT_FILENO);
    dup2(errors.get(), STDERR_FILENO);
    execl(N1N2_PROGRAM, "n1n2", "serve", "--config", settings.c_str(), "--listen", "127.0.0.1:0",
          "--metrics", "127.0.0.1:0", nullptr);
    _exit(127);
  }
  close(ends[1]);
  if (id_ < 0) id_ = 0;
  std::string said;
  while (!said.ends_with("/metrics\n")) {
    if (!read_more(output, said)) throw std::runtime_error("it has not started: " + log());
  }
  if (said.starts_with("NGAP")) ngap_ = address_after(said, "NGAP on ");
  metrics_ = address_after(said, "Metrics on http://");
}

void Process::freeze() const {
  require(runs() && ::kill(id_, SIGSTOP) == 0 && waitpid(id_, nullptr, WUNTRACED) == id_,
          "it does not run");
}

void Process::thaw() const { require(runs() && ::kill(id_, SIGCONT) == 0, "it does not run"); }

void Process::ask_to_stop() const {
  require(runs() && ::kill(id_, SIGTERM) == 0, "it does not run");
}

void Process::kill() {
  if (!runs()) return;
  ::kill(id_, SIGKILL);
  waitpid(std::exchange(id_, 0), nullptr, 0);
}

Opt<int> Process::status() {
  if (int status = 0; runs() && waitpid(id_, &status, WNOHANG) == id_) {
    id_ = 0;
    status_ = status;
  }
  return status_;
}

std::string Process::metrics() const {
  const net::Descriptor scrape(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  const sockaddr_in remote = loopback(metrics_.port);
  constexpr std::string_view request = "GET /metrics HTTP/1.1\r\n\r\n";
  require(connect(scrape.get(), reinterpret_cast<const sockaddr*>(&remote), sizeof remote) == 0 &&
              send(scrape.get(), request.data(), request.size(), MSG_NOSIGNAL) > 0,
          "it gives no metrics");
  std::string text;
  while (read_more(scrape, text)) {
  }
  return text;
}

}  // namespace n1n2::serve
