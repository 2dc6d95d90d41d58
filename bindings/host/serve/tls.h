// Mutual TLS for HTTP/2, by OpenSSL. It does no I/O: a session turns octets into other octets.
#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include <openssl/ssl.h>

#include <n1n2/serve.h>

namespace n1n2::serve {

class TlsSession {
 public:
  /// Takes it over.
  explicit TlsSession(SSL* ssl);

  /// Takes what the socket has brought, and appends what that reveals. False at the end.
  bool read(std::string_view wire, std::string& plain);
  /// Once the other end has proved who it is, and has agreed to HTTP/2.
  bool is_ready() const { return is_ready_; }
  void write(std::string_view plain);
  /// Says that nothing more will come (RFC 8446 §6.1), unless it has failed.
  void close();
  /// Appends what is to go to the socket.
  void take_output(std::string& wire);

  /// Why it has ended. Empty if the other end has closed it.
  const std::string& fault() const { return fault_; }
  /// The host names, IP addresses and URIs that the other end's certificate is for, in lower case.
  const std::vector<std::string>& names() const { return names_; }

 private:
  bool goes_on(int result);

  std::unique_ptr<SSL, decltype(&SSL_free)> ssl_;
  bool is_ready_ = false;
  std::string fault_;
  std::vector<std::string> names_;
};

/// Our certificate and key, and the authorities that vouch for peers.
class TlsContext {
 public:
  static Parsed<std::shared_ptr<const TlsContext>> load(const Tls& files,
                                                        const settings::File& file);

  std::unique_ptr<TlsSession> accept() const;
  /// The server's certificate must be for `host`, which is a name or an IP address.
  std::unique_ptr<TlsSession> connect(const std::string& host) const;

 private:
  std::unique_ptr<SSL_CTX, decltype(&SSL_CTX_free)> context_{SSL_CTX_new(TLS_method()),
                                                             SSL_CTX_free};
};

}  // namespace n1n2::serve
