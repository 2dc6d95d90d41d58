// Reading and writing captures. n1n2/capture.py gives these their Python face.
#include <optional>
#include <vector>

#include <n1n2/capture.h>

#include "python.h"

namespace n1n2::python {
namespace {

std::string path_of(PyObject* path) {
  PyObject* encoded = nullptr;
  if (PyUnicode_FSConverter(path, static_cast<void*>(&encoded)) == 0) throw Raised();
  const Object held = Object::take(encoded);
  return PyBytes_AS_STRING(encoded);
}

/// It belongs to one generator, which Python lets only one caller run at a time. So it can do
/// without the interpreter's lock while it waits for a pipe.
struct Source {
  explicit Source(capture::Input opened) : input(std::move(opened)) {}

  capture::Input input;
  std::vector<capture::Problem> problems;
  std::unique_ptr<capture::Reader> reader;
};

Object open_reader(Arguments given) {
  const std::string path = path_of(given[0]);
  capture::CaptureOptions options = {.user_link_protocol = string_of(given[2])};
  for (PyObject* rule : Items(given[1], "port rules")) {
    options.ports.push_back(value_of(capture::PortRule::parse(string_of(rule))));
  }
  Object capsule = make_capsule<Source>([&] {
    const Unlocked unlocked;
    return value_of(capture::Input::open(path));
  }());
  auto& source = unwrap<Source>(capsule.get());
  const auto note = [&source](const capture::Problem& it) { source.problems.push_back(it); };
  const Unlocked unlocked;
  source.reader = is_capture(source.input) ? read_capture(source.input, note, std::move(options))
                                           : read_hex(source.input, note);
  return capsule;
}

Object endpoint_of(const capture::Endpoint& end) {
  const std::string address = to_string(end.address);
  return address.empty() ? Object::none() : tuple(address, end.port);
}

Object read_next(Arguments given) {
  auto& source = unwrap<Source>(given[0]);
  const capture::Pdu* pdu = [&] {
    const Unlocked unlocked;
    return source.reader->next();
  }();
  const Object problems = list_of(std::exchange(source.problems, {}), [](const auto& problem) {
    return tuple(problem.kind == capture::Problem::Kind::warning, to_string(problem));
  });
  if (pdu == nullptr) return tuple(problems, Object::none());
  return tuple(problems, tuple(pdu->protocol, pdu->bytes, pdu->frame, pdu->line, pdu->time.count(),
                               endpoint_of(pdu->source), endpoint_of(pdu->destination),
                               pdu->association, pdu->stream));
}

/// Both are empty once it is closed. No call into Python comes between a check and a use.
struct Sink {
  std::optional<capture::PduWriter> pdus;
  std::optional<capture::NetworkWriter> network;
};

template <class Writer>
Writer& open_one(std::optional<Writer>& writer) {
  if (!writer) throw Fault{ErrorCode::invalid_state, "the capture is closed"};
  return *writer;
}

Object open_writer(Arguments given) {
  const std::string path = path_of(given[0]);
  Object capsule = make_capsule<Sink>();
  auto& sink = unwrap<Sink>(capsule.get());
  if (truth_of(given[1])) {
    sink.network.emplace(value_of(capture::NetworkWriter::create(path)));
  } else {
    sink.pdus.emplace(value_of(capture::PduWriter::create(path)));
  }
  return capsule;
}

capture::Time time_of(PyObject* nanoseconds) {
  return inside("time_ns",
                [&] { return capture::Time(number_of(nanoseconds, 0, INT64_MAX, true)); });
}

Ipv4Address address_of(PyObject* text) { return value_of(Ipv4Address::parse(string_of(text))); }

Object write_pdu(Arguments given) {
  const std::string protocol = string_of(given[1]);
  const Buffer data(given[2]);
  const capture::Time time = time_of(given[3]);
  require(open_one(unwrap<Sink>(given[0]).pdus).write(protocol, data.octets(), time));
  return Object::none();
}

Object write_packet(Arguments given) {
  const std::string protocol = string_of(given[1]);
  const Buffer data(given[2]);
  const capture::NetworkWriter::Envelope envelope = {
      .time = time_of(given[3]),
      .from = inside("source", [&] { return address_of(given[4]); }),
      .to = inside("destination", [&] { return address_of(given[5]); }),
      .protocol = protocol,
      .stream = inside("stream", [&] { return number_of<std::uint16_t>(given[6]); })};
  require(open_one(unwrap<Sink>(given[0]).network).write(envelope, data.octets()));
  return Object::none();
}

Object add_node(Arguments given) {
  return to_python(to_string(open_one(unwrap<Sink>(given[0]).network).add_node()));
}

Object end_association(Arguments given) {
  const Ipv4Address one = address_of(given[1]);
  const Ipv4Address other = address_of(given[2]);
  open_one(unwrap<Sink>(given[0]).network).end_association(one, other);
  return Object::none();
}

Object close_writer(Arguments given) {
  const bool keeps = truth_of(given[1]);
  auto& sink = unwrap<Sink>(given[0]);
  Status status;
  if (keeps && sink.pdus) status = sink.pdus->commit();
  if (keeps && sink.network) status = sink.network->commit();
  sink.pdus.reset();
  sink.network.reset();
  require(status);
  return Object::none();
}

}  // namespace

PyMethodDef* capture_functions() {
  static PyMethodDef all[] = {function<open_reader, 3>("open_reader"),
                              function<read_next, 1>("read_next"),
                              function<open_writer, 2>("open_writer"),
                              function<write_pdu, 4>("write_pdu"),
                              function<write_packet, 7>("write_packet"),
                              function<add_node, 1>("add_node"),
                              function<end_association, 3>("end_association"),
                              function<close_writer, 2>("close_writer"),
                              {}};
  return all;
}

}  // namespace n1n2::python
