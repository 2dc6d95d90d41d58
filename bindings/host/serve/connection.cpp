#include "connection.h"

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <cstdlib>
#include <cstring>
#include <utility>
#include <vector>

#include <sys/socket.h>

namespace n1n2::serve {
namespace {

constexpr std::uint16_t bad_gateway = 502;
constexpr std::uint16_t unavailable = 503;
constexpr std::uint16_t gateway_timeout = 504;

/// What is read in one turn, and what may wait for the socket before nghttp2 is asked for more.
constexpr std::size_t batch_octets = 64 << 10;
constexpr std::size_t header_overhead = 32;

std::string_view text_of(const std::uint8_t* octets, std::size_t size) {
  return {reinterpret_cast<const char*>(octets), size};
}

/// They borrow from the headers.
std::vector<nghttp2_nv> fields_of(std::vector<sbi::Header>& headers, const std::string& body) {
  if (!body.empty()) headers.push_back({"content-length", std::to_string(body.size())});
  std::vector<nghttp2_nv> fields;
  fields.reserve(headers.size());
  for (auto& [name, value] : headers) {
    fields.push_back({reinterpret_cast<std::uint8_t*>(name.data()),
                      reinterpret_cast<std::uint8_t*>(value.data()), name.size(), value.size(),
                      NGHTTP2_NV_FLAG_NONE});
  }
  return fields;
}

}  // namespace

// nghttp2 may still name a stream that has been forgotten here.
struct Connection::Callbacks {
  static Connection& of(void* self) { return *static_cast<Connection*>(self); }

  static int on_begin(nghttp2_session* /*session*/, const nghttp2_frame* frame, void* self) {
    if (frame->hd.type == NGHTTP2_HEADERS && frame->headers.cat == NGHTTP2_HCAT_REQUEST)
      of(self).streams_[frame->hd.stream_id].start = of(self).loop_.now();
    return 0;
  }

  static int on_header(nghttp2_session* /*session*/, const nghttp2_frame* frame,
                       const std::uint8_t* name, std::size_t name_size, const std::uint8_t* value,
                       std::size_t value_size, std::uint8_t /*flags*/, void* self) {
    of(self).add_header(frame->hd.stream_id, text_of(name, name_size), text_of(value, value_size));
    return 0;
  }

  static int on_data(nghttp2_session* /*session*/, std::uint8_t /*flags*/, StreamId id,
                     const std::uint8_t* data, std::size_t size, void* self) {
    of(self).add_data(id, text_of(data, size));
    return 0;
  }

  static int on_frame(nghttp2_session* /*session*/, const nghttp2_frame* frame, void* self) {
    if ((frame->hd.type == NGHTTP2_HEADERS || frame->hd.type == NGHTTP2_DATA) &&
        (frame->hd.flags & NGHTTP2_FLAG_END_STREAM) != 0)
      of(self).complete(frame->hd.stream_id);
    return 0;
  }

  static int on_close(nghttp2_session* /*session*/, StreamId id, std::uint32_t /*error*/,
                      void* self) {
    of(self).forget(id, unavailable);
    return 0;
  }

  static ssize_t next_of_body(nghttp2_session* /*session*/, StreamId id, std::uint8_t* buffer,
                              std::size_t room, std::uint32_t* flags,
                              nghttp2_data_source* /*source*/, void* self) {
    Stream* stream = of(self).find(id);
    if (stream == nullptr) return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
    const std::size_t size =
        stream->body.copy(reinterpret_cast<char*>(buffer), room, stream->sent_octets);
    stream->sent_octets += size;
    if (stream->sent_octets == stream->body.size()) *flags |= NGHTTP2_DATA_FLAG_EOF;
    return static_cast<ssize_t>(size);
  }

  static const nghttp2_data_provider* provider_of(const std::string& body) {
    static constexpr nghttp2_data_provider provider = {{}, next_of_body};
    return body.empty() ? nullptr : &provider;
  }

  // Only memory can run out, which ends the process everywhere else too.
  static nghttp2_session* new_session(Connection& connection) {
    nghttp2_session_callbacks* callbacks = nullptr;
    if (nghttp2_session_callbacks_new(&callbacks) != 0) std::abort();
    nghttp2_session_callbacks_set_on_begin_headers_callback(callbacks, on_begin);
    nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
    nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_close);
    const auto make =
        connection.options_.on_request ? nghttp2_session_server_new : nghttp2_session_client_new;
    nghttp2_session* session = nullptr;
    if (make(&session, callbacks, &connection) != 0) std::abort();
    nghttp2_session_callbacks_del(callbacks);
    return session;
  }
};

Connection::Connection(net::Loop& loop, net::Descriptor socket, Options options)
    : loop_(loop),
      options_(std::move(options)),
      socket_(std::move(socket)),
      turn_end_(loop, [this] { write(); }),
      session_(Callbacks::new_session(*this)) {
  const nghttp2_settings_entry settings[] = {
      {NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, max_streams},
      {NGHTTP2_SETTINGS_MAX_HEADER_LIST_SIZE, max_header_octets},
      {NGHTTP2_SETTINGS_ENABLE_PUSH, 0}};
  nghttp2_submit_settings(session_, NGHTTP2_FLAG_NONE, settings, std::size(settings));
  // A client's first words.
  if (std::string none; options_.tls) options_.tls->read({}, none);
  watch_ = std::make_unique<net::Watch>(loop, socket_.get(), net::Events{true, true},
                                        [this](net::Events ready) {
                                          if (ready.read) read();
                                          write();
                                        });
}

Connection::~Connection() { nghttp2_session_del(session_); }

// Streams

bool Connection::takes_requests() const {
  return !is_over() && nghttp2_session_check_request_allowed(session_) != 0;
}

void Connection::request(sbi::Request request, OnResponse on_response) {
  request.headers.insert(request.headers.begin(), {{":method", request.method},
                                                   {":scheme", request.scheme},
                                                   {":authority", request.authority},
                                                   {":path", request.path}});
  const std::vector<nghttp2_nv> fields = fields_of(request.headers, request.body);
  const StreamId id = nghttp2_submit_request(session_, nullptr, fields.data(), fields.size(),
                                             Callbacks::provider_of(request.body), nullptr);
  if (id < 0) return on_response({.status = unavailable});
  streams_[id] = {.start = net::clock_now(),
                  .body = std::move(request.body),
                  .on_response = std::move(on_response)};
  turn_end_.set_soon();
}

void Connection::respond(StreamId id, sbi::Response response) {
  Stream* stream = find(id);
  if (stream == nullptr || std::exchange(stream->is_answered, true)) return;
  response.headers.insert(response.headers.begin(), {":status", std::to_string(response.status)});
  // RFC 9110 §9.3.2.
  if (stream->received.method != "HEAD") stream->body = std::move(response.body);
  const std::vector<nghttp2_nv> fields = fields_of(response.headers, stream->body);
  nghttp2_submit_response(session_, id, fields.data(), fields.size(),
                          Callbacks::provider_of(stream->body));
  turn_end_.set_soon();
}

Connection::Stream* Connection::find(StreamId id) {
  const auto found = streams_.find(id);
  return found != streams_.end() ? &found->second : nullptr;
}

bool Connection::hold(Stream& stream, std::size_t octets) {
  stream.held_octets += octets;
  held_octets_ += octets;
  return held_octets_ <= max_held_octets;
}

void Connection::add_header(StreamId id, std::string_view name, std::string_view value) {
  Stream* stream = find(id);
  if (stream == nullptr || stream->is_complete) return;
  const std::size_t octets = name.size() + value.size() + header_overhead;
  stream->header_octets += octets;
  if (!hold(*stream, octets) || stream->header_octets > max_header_octets)
    return reset(id, NGHTTP2_ENHANCE_YOUR_CALM, bad_gateway);
  sbi::Request& received = stream->received;
  if (name == ":method") received.method = value;
  if (name == ":path") received.path = value;
  if (name == ":status") {
    std::from_chars(value.data(), value.data() + value.size(), stream->status);
    // Those of an interim response.
    received.headers.clear();
  }
  if (!name.starts_with(':')) received.headers.push_back({std::string(name), std::string(value)});
}

void Connection::add_data(StreamId id, std::string_view data) {
  Stream* stream = find(id);
  if (stream == nullptr || stream->is_complete) return;
  if (!hold(*stream, data.size())) return reset(id, NGHTTP2_ENHANCE_YOUR_CALM, bad_gateway);
  std::string& body = stream->received.body;
  body += data.substr(0, sbi::max_body_bytes + 1 - body.size());
  if (body.size() <= sbi::max_body_bytes) return;
  options_.on_request ? complete(id) : reset(id, NGHTTP2_CANCEL, bad_gateway);
}

void Connection::complete(StreamId id) {
  Stream* stream = find(id);
  if (stream == nullptr || std::exchange(stream->is_complete, true)) return;
  sbi::Request& received = stream->received;
  if (options_.on_request) return options_.on_request(id, received);
  std::exchange(stream->on_response,
                {})({stream->status, std::move(received.headers), std::move(received.body)});
}

void Connection::forget(StreamId id, std::uint16_t status) {
  const auto entry = streams_.extract(id);
  if (!entry) return;
  held_octets_ -= entry.mapped().held_octets;
  if (entry.mapped().on_response) entry.mapped().on_response({.status = status});
}

void Connection::reset(StreamId id, std::uint32_t error, std::uint16_t status) {
  nghttp2_submit_rst_stream(session_, NGHTTP2_FLAG_NONE, id, error);
  turn_end_.set_soon();
  forget(id, status);
}

void Connection::expire() {
  while (!streams_.empty()) {
    const auto& [id, stream] = *streams_.begin();
    if (loop_.now() - stream.start < options_.timeout) return;
    if (options_.on_request && stream.is_complete && !stream.is_answered) {
      respond(id, {.status = gateway_timeout});
      forget(id, gateway_timeout);
      continue;
    }
    // A host that has vanished resets nothing, so the next call gets a new connection.
    const bool is_silent = !options_.on_request && last_heard_ < stream.start;
    reset(id, NGHTTP2_CANCEL, gateway_timeout);
    if (is_silent) end("it has sent nothing within the time-out");
  }
}

// The socket

void Connection::read() {
  char buffer[batch_octets];
  const ssize_t size = recv(socket_.get(), buffer, sizeof buffer, 0);
  if (size < 0 && errno == EAGAIN) return;
  if (size < 0) return end(std::strerror(errno));
  last_heard_ = loop_.now();

  std::string_view input(buffer, size);
  std::string plain;
  bool goes_on = size != 0;
  if (options_.tls && goes_on) {
    goes_on = options_.tls->read(input, plain);
    input = plain;
  }
  const ssize_t taken = nghttp2_session_mem_recv(
      session_, reinterpret_cast<const std::uint8_t*>(input.data()), input.size());
  if (taken < 0) return end(std::string("HTTP/2: ") + nghttp2_strerror(static_cast<int>(taken)));
  if (goes_on) return;
  if (options_.tls && !options_.tls->fault().empty()) return end(options_.tls->fault());
  end(streams_.empty() ? "" : "the other end has closed it");
}

void Connection::write() {
  if (is_over()) return;
  TlsSession* tls = options_.tls.get();
  std::string frames;
  while ((tls == nullptr || tls->is_ready()) && output_.size() + frames.size() < batch_octets) {
    const std::uint8_t* data = nullptr;
    const ssize_t size = nghttp2_session_mem_send(session_, &data);
    if (size < 0) return end(std::string("HTTP/2: ") + nghttp2_strerror(static_cast<int>(size)));
    if (size == 0) break;
    frames += text_of(data, size);
  }
  const bool has_more = output_.size() + frames.size() >= batch_octets;
  if (tls == nullptr) output_ += frames;
  if (tls != nullptr && !frames.empty()) tls->write(frames);
  if (!send_output()) return end(std::strerror(errno));

  if (nghttp2_session_want_read(session_) == 0 && nghttp2_session_want_write(session_) == 0)
    return end(streams_.empty() ? "" : "the other end has broken the rules of HTTP/2");
  // Whoever does not read is not read, since most frames ask for an answer.
  const bool is_behind = options_.on_request && output_.size() >= batch_octets;
  watch_->want({.read = !is_behind, .write = has_more || !output_.empty()});
}

bool Connection::send_output() {
  if (options_.tls) options_.tls->take_output(output_);
  if (output_.empty()) return true;
  const ssize_t sent = send(socket_.get(), output_.data(), output_.size(), MSG_NOSIGNAL);
  if (sent < 0) return errno == EAGAIN;
  output_.erase(0, sent);
  return true;
}

void Connection::close() {
  options_.on_fault = {};
  write();
  nghttp2_session_terminate_session(session_, NGHTTP2_NO_ERROR);
  write();
  end("");
}

void Connection::end(const std::string& reason) {
  if (is_over()) return;
  // An alert of TLS tells the other end why.
  if (options_.tls) options_.tls->close();
  send_output();
  watch_.reset();
  socket_ = {};
  if (!reason.empty() && options_.on_fault) options_.on_fault(reason);
  while (!streams_.empty()) forget(streams_.begin()->first, unavailable);
}

}  // namespace n1n2::serve
