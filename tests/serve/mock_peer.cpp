#include "mock_peer.h"

#include <cerrno>
#include <map>

#include <nghttp2/nghttp2.h>
#include <sys/socket.h>

namespace n1n2::serve {

struct MockPeer::Session {
  Session(MockPeer& owner, net::Loop& loop, net::Descriptor accepted)
      : peer(owner), socket(std::move(accepted)) {
    nghttp2_session_callbacks* callbacks = nullptr;
    nghttp2_session_callbacks_new(&callbacks);
    nghttp2_session_callbacks_set_send_callback(callbacks, on_output);
    nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
    nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame);
    nghttp2_session_server_new(&session, callbacks, this);
    nghttp2_session_callbacks_del(callbacks);
    nghttp2_submit_settings(session, 0, nullptr, 0);
    watch = std::make_unique<net::Watch>(loop, socket.get(), net::Events{.read = true},
                                         [this](net::Events) { go_on(); });
  }
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  ~Session() { nghttp2_session_del(session); }

  void go_on() {
    std::uint8_t input[4096];
    const ssize_t size = recv(socket.get(), input, sizeof input, 0);
    if (size == 0 || (size < 0 && errno != EAGAIN)) return watch.reset();
    if (size > 0) nghttp2_session_mem_recv(session, input, size);
    nghttp2_session_send(session);
    watch->want({.read = true, .write = nghttp2_session_want_write(session) != 0});
  }

  void answer(std::int32_t stream) {
    sbi::Response response = peer.response;
    if (response.status == 0)
      return void(nghttp2_submit_rst_stream(session, 0, stream, NGHTTP2_INTERNAL_ERROR));
    response.headers.insert(response.headers.begin(), {":status", std::to_string(response.status)});
    std::vector<nghttp2_nv> fields;
    fields.reserve(response.headers.size());
    for (auto& [name, value] : response.headers) {
      fields.push_back({reinterpret_cast<std::uint8_t*>(name.data()),
                        reinterpret_cast<std::uint8_t*>(value.data()), name.size(), value.size(),
                        0});
    }
    const nghttp2_data_provider body = {{.ptr = &(bodies[stream] = response.body)}, next_of_body};
    nghttp2_submit_response(session, stream, fields.data(), fields.size(),
                            response.body.empty() ? nullptr : &body);
  }

  static ssize_t on_output(nghttp2_session* /*session*/, const std::uint8_t* data, std::size_t size,
                           int /*flags*/, void* self) {
    const ssize_t sent = send(static_cast<Session*>(self)->socket.get(), data, size, MSG_NOSIGNAL);
    return sent >= 0 ? sent : ssize_t{NGHTTP2_ERR_WOULDBLOCK};
  }

  static int on_header(nghttp2_session* /*session*/, const nghttp2_frame* /*frame*/,
                       const std::uint8_t* name, std::size_t name_size, const std::uint8_t* value,
                       std::size_t value_size, std::uint8_t /*flags*/, void* self) {
    if (std::string(name, name + name_size) == ":path")
      static_cast<Session*>(self)->peer.paths.emplace_back(value, value + value_size);
    return 0;
  }

  static int on_frame(nghttp2_session* /*session*/, const nghttp2_frame* frame, void* self) {
    if (frame->hd.stream_id != 0 && (frame->hd.flags & NGHTTP2_FLAG_END_STREAM) != 0)
      static_cast<Session*>(self)->answer(frame->hd.stream_id);
    return 0;
  }

  static ssize_t next_of_body(nghttp2_session* /*session*/, std::int32_t /*stream*/,
                              std::uint8_t* buffer, std::size_t room, std::uint32_t* flags,
                              nghttp2_data_source* source, void* /*self*/) {
    std::string& rest = *static_cast<std::string*>(source->ptr);
    const std::size_t size = rest.copy(reinterpret_cast<char*>(buffer), room);
    if (rest.erase(0, size).empty()) *flags |= NGHTTP2_DATA_FLAG_EOF;
    return static_cast<ssize_t>(size);
  }

  MockPeer& peer;
  net::Descriptor socket;
  std::unique_ptr<net::Watch> watch;
  nghttp2_session* session = nullptr;
  std::map<std::int32_t, std::string> bodies;
};

MockPeer::MockPeer(net::Loop& loop)
    : listener_(*net::TcpListener::open(loop, net::Address::loopback(),
                                        [this, &loop](net::Descriptor socket, const net::Address&) {
                                          sessions_.emplace_back(*this, loop, std::move(socket));
                                        })) {}

MockPeer::~MockPeer() = default;

}  // namespace n1n2::serve
