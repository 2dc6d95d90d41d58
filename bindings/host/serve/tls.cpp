#include "tls.h"

#include <cstdlib>
#include <cstring>

#include <absl/strings/ascii.h>
#include <arpa/inet.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>

namespace n1n2::serve {
namespace {

/// For ALPN, after its length.
constexpr unsigned char http2[] = {2, 'h', '2'};

/// Only memory can run out, which ends the process everywhere else too.
template <class T>
T* made(T* object) {
  if (object == nullptr) std::abort();
  return object;
}

/// The first of this thread's errors, which is the cause of the rest.
std::string take_error() {
  const auto code = ERR_get_error();
  ERR_clear_error();
  const char* reason =
      ERR_SYSTEM_ERROR(code) ? std::strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
  return reason != nullptr ? reason : "OpenSSL gives no reason";
}

int choose_http2(SSL* /*ssl*/, const unsigned char** chosen, unsigned char* size,
                 const unsigned char* offer, unsigned offer_size, void* /*context*/) {
  return SSL_select_next_proto(const_cast<unsigned char**>(chosen), size, http2, sizeof http2,
                               offer, offer_size) == OPENSSL_NPN_NEGOTIATED
             ? SSL_TLSEXT_ERR_OK
             : SSL_TLSEXT_ERR_ALERT_FATAL;
}

std::vector<std::string> names_in(const X509* certificate) {
  std::vector<std::string> names;
  auto* all = static_cast<GENERAL_NAMES*>(
      X509_get_ext_d2i(certificate, NID_subject_alt_name, nullptr, nullptr));
  for (int i = 0; i < sk_GENERAL_NAME_num(all); ++i) {
    int type = 0;
    const auto* value = static_cast<const ASN1_STRING*>(
        GENERAL_NAME_get0_value(sk_GENERAL_NAME_value(all, i), &type));
    if (type != GEN_DNS && type != GEN_URI && type != GEN_IPADD) continue;
    const std::string_view octets(reinterpret_cast<const char*>(ASN1_STRING_get0_data(value)),
                                  ASN1_STRING_length(value));
    if (type != GEN_IPADD) {
      names.push_back(absl::AsciiStrToLower({octets.data(), octets.size()}));
    } else if (octets.size() == sizeof(in_addr) || octets.size() == sizeof(in6_addr)) {
      char text[INET6_ADDRSTRLEN];
      const int family = octets.size() == sizeof(in_addr) ? AF_INET : AF_INET6;
      names.emplace_back(inet_ntop(family, octets.data(), text, sizeof text));
    }
  }
  GENERAL_NAMES_free(all);
  return names;
}

}  // namespace

TlsSession::TlsSession(SSL* ssl) : ssl_(ssl, SSL_free) {
  SSL_set_bio(ssl, made(BIO_new(BIO_s_mem())), made(BIO_new(BIO_s_mem())));
}

bool TlsSession::read(std::string_view wire, std::string& plain) {
  SSL* ssl = ssl_.get();
  ERR_clear_error();
  BIO_write(SSL_get_rbio(ssl), wire.data(), static_cast<int>(wire.size()));
  if (!is_ready_) {
    if (const int result = SSL_do_handshake(ssl); result != 1) return goes_on(result);
    const unsigned char* protocol = nullptr;
    unsigned size = 0;
    SSL_get0_alpn_selected(ssl, &protocol, &size);
    if (size == 0) {
      fault_ = "TLS: the other end has not agreed to HTTP/2";
      return false;
    }
    names_ = names_in(SSL_get0_peer_certificate(ssl));
    is_ready_ = true;
  }
  char record[SSL3_RT_MAX_PLAIN_LENGTH];
  int size = 0;
  while ((size = SSL_read(ssl, record, sizeof record)) > 0) plain.append(record, size);
  return goes_on(size);
}

bool TlsSession::goes_on(int result) {
  const int error = SSL_get_error(ssl_.get(), result);
  if (error == SSL_ERROR_WANT_READ) return true;
  if (error == SSL_ERROR_ZERO_RETURN) return false;
  fault_ = "TLS: " + take_error();
  if (const auto verdict = SSL_get_verify_result(ssl_.get()); verdict != X509_V_OK)
    fault_.append(": ").append(X509_verify_cert_error_string(verdict));
  return false;
}

// Memory takes all. A session that has failed says so when it is read.
void TlsSession::write(std::string_view plain) {
  SSL_write(ssl_.get(), plain.data(), static_cast<int>(plain.size()));
}

void TlsSession::close() {
  if (is_ready_ && fault_.empty()) SSL_shutdown(ssl_.get());
}

void TlsSession::take_output(std::string& wire) {
  BIO* output = SSL_get_wbio(ssl_.get());
  const std::size_t size = BIO_ctrl_pending(output);
  wire.resize(wire.size() + size);
  BIO_read(output, wire.data() + wire.size() - size, static_cast<int>(size));
}

Parsed<std::shared_ptr<const TlsContext>> TlsContext::load(const Tls& files,
                                                           const settings::File& file) {
  const auto loaded = std::make_shared<TlsContext>();
  SSL_CTX* context = made(loaded->context_.get());
  // RFC 9113 §9.2.
  SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
  SSL_CTX_set_cipher_list(context, "ECDHE+AESGCM:ECDHE+CHACHA20");
  SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_COMPRESSION | SSL_OP_NO_TICKET);
  // Each connection shows a certificate afresh.
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_num_tickets(context, 0);
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  SSL_CTX_set_alpn_protos(context, http2, sizeof http2);
  SSL_CTX_set_alpn_select_cb(context, choose_http2, nullptr);
  // Or OpenSSL would ask the terminal.
  SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return -1; });

  const auto path = [&](Text name) { return file.resolve(name.view()); };
  const auto unusable = [&](const std::string& setting, const std::string& wanted) {
    return file.blame("sbi.tls." + setting,
                      "it must be a PEM file of " + wanted + ": " + take_error());
  };
  ERR_clear_error();
  if (SSL_CTX_use_certificate_chain_file(context, path(files.certificate).c_str()) != 1)
    return unusable("certificate", "our certificate");
  if (SSL_CTX_use_PrivateKey_file(context, path(files.key).c_str(), SSL_FILETYPE_PEM) != 1 ||
      SSL_CTX_check_private_key(context) != 1)
    return unusable("key", "the certificate's key, with no passphrase");
  if (SSL_CTX_load_verify_file(context, path(files.authorities).c_str()) != 1)
    return unusable("authorities", "the certificates that vouch for peers");
  return std::shared_ptr<const TlsContext>(loaded);
}

std::unique_ptr<TlsSession> TlsContext::accept() const {
  SSL* ssl = made(SSL_new(context_.get()));
  SSL_set_accept_state(ssl);
  return std::make_unique<TlsSession>(ssl);
}

std::unique_ptr<TlsSession> TlsContext::connect(const std::string& host) const {
  SSL* ssl = made(SSL_new(context_.get()));
  SSL_set_connect_state(ssl);
  if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), host.c_str()) != 1) {
    SSL_set_hostflags(ssl,
                      X509_CHECK_FLAG_NEVER_CHECK_SUBJECT | X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    if (SSL_set1_host(ssl, host.c_str()) != 1) std::abort();
    SSL_set_tlsext_host_name(ssl, host.c_str());
  }
  return std::make_unique<TlsSession>(ssl);
}

}  // namespace n1n2::serve
