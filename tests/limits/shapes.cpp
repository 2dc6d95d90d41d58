#include "shapes.h"

#include <algorithm>
#include <array>
#include <string_view>

#include <n1n2/ngap.h>
#include <n1n2/random.h>

namespace n1n2::test {
namespace {

using reflect::Field;
using reflect::Protocol;
using reflect::Type;

constexpr std::size_t most_of_16_bits = 65535;
/// What a length of 16 bits leaves beside a message's mandatory part.
constexpr std::size_t datagram_room = 64000;

Wire operator+(Wire front, const Wire& back) {
  front.insert(front.end(), back.begin(), back.end());
  return front;
}

Wire one_octet(std::size_t number) { return {static_cast<std::uint8_t>(number)}; }
Wire two_octets(std::size_t number) { return one_octet(number >> 8) + one_octet(number); }

Wire repeated(const Wire& unit, std::size_t size) {
  Wire wire = unit;
  while (wire.size() < size) wire = wire + wire;
  wire.resize(size / unit.size() * unit.size());
  return wire;
}

Wire encoded(AnyValue value, std::size_t room) {
  Wire wire(room);
  wire.resize(encode(value, wire)->size());
  return wire;
}

bool is_ie(const Field& field) { return field.id != Field::no_id && field.id >> 16 != 1; }

/// X.691 §11.9.3.6 to 11.9.3.8.
Wire open_type(const Wire& contents) {
  constexpr std::ptrdiff_t fragment = 16384;
  Wire wire;
  auto next = contents.begin();
  while (const auto count = std::min<std::ptrdiff_t>((contents.end() - next) / fragment, 4)) {
    wire.push_back(static_cast<std::uint8_t>(0xc0 + count));
    wire.insert(wire.end(), next, next + count * fragment);
    next += count * fragment;
  }
  const Wire rest(next, contents.end());
  return wire + (rest.size() < 0x80 ? one_octet(rest.size()) : two_octets(0x8000 | rest.size())) +
         rest;
}

Wire aper_message(const Type& type, std::size_t count, const Wire& ies) {
  const Wire head = one_octet(type.id % 3 << 5) + one_octet(type.id / 3) + Wire{0};
  return head + open_type(Wire{0} + two_octets(count) + ies);
}

Wire aper_ie(std::uint32_t id, const Wire& value) {
  return two_octets(id) + Wire{0} + open_type(value);
}

/// The most elements that valid NGAP has room for: slices, in PLMNs, in tracking areas.
Wire slices_in_areas(std::size_t size) {
  constexpr std::size_t plmns_per_area = 12;
  constexpr std::size_t areas = 64;
  constexpr std::size_t bits_per_slice = 13;
  const std::size_t count =
      std::max<std::size_t>(size * 8 / bits_per_slice / plmns_per_area / areas, 1);
  const std::vector<ngap::SliceSupportItem> slices(count);
  const std::vector plmns(plmns_per_area,
                          ngap::BroadcastPlmnItem{.tai_slice_support_list = slices});
  const std::vector list(areas, ngap::SupportedTaItem{.broadcast_plmn_list = plmns});
  const ngap::RanConfigurationUpdate message = {.supported_ta_list =
                                                    List<ngap::SupportedTaItem>(list)};
  return encoded({reflect::type_of<ngap::RanConfigurationUpdate>(), &message}, 2 * size + 8192);
}

std::vector<ShapeFamily> aper_shapes(const Protocol& protocol) {
  ShapeFamily floods = {"many IEs"};
  ShapeFamily lists = {"one long IE"};
  for (const Type* type : protocol.pdu->members) {
    if (type->id == Field::no_id || !is_ie(type->fields[0])) continue;
    const auto flood = [type](std::size_t size) {
      return aper_message(*type, size / 4, repeated(aper_ie(UINT16_MAX, {}), size));
    };
    floods.shapes.push_back({type->name, flood, 4 * most_of_16_bits});
    for (const Field& field : type->fields) {
      const std::string name = std::string(type->name).append(".").append(field.name);
      // A count in one octet or in two, which claims as many elements as there are bits for.
      for (const bool is_wide : {false, true}) {
        const auto list = [type, id = field.id, is_wide](std::size_t size) {
          const Wire count =
              is_wide ? two_octets(std::min(8 * size, most_of_16_bits) - 1) : Wire{0xff};
          return aper_message(*type, 1, aper_ie(id, count + Wire(size)));
        };
        lists.shapes.push_back({name, list});
      }
    }
  }
  if (&protocol != &ngap::protocol) return {floods, lists};
  return {floods, lists, {"lists in lists", {{"slices", slices_in_areas}}}};
}

class TlvShapes {
 public:
  explicit TlvShapes(const Protocol& protocol) : protocol_(protocol.name) {
    RandomValues random(1);
    for (const Type* type : protocol.pdu->members) {
      HeapArena arena;
      const auto least =
          random.make(*type, arena, {.percent_present = 0, .longest_list = 1, .longest_string = 1});
      if (least && type->id != Field::no_id) add_message(*type, encoded(*least, 4096));
    }
  }

  std::vector<ShapeFamily> families() const {
    if (!is_nas(protocol_)) return {floods_, long_ies_, groups_};
    return {floods_, long_ies_, envelopes_};
  }

 private:
  static bool is_nas(std::string_view protocol) { return protocol.starts_with("nas"); }

  /// In NAS, one with no value may have any format, and one with a value is TLV-E.
  static Wire ie(std::string_view protocol, std::uint32_t id, const Wire& value) {
    const Wire length = two_octets(value.size());
    if (protocol == "pfcp") return two_octets(id) + length + value;
    if (protocol == "gtpv2") return one_octet(id) + length + one_octet(id >> 24) + value;
    if (!value.empty()) return one_octet(id) + length + value;
    return one_octet(id) + Wire(id >= 0x80 ? 0 : 1);
  }

  /// The mandatory part of a message, and then what `tail` makes.
  Shape shape(const std::string& name, const Wire& least,
              const std::function<Wire(std::size_t)>& tail, std::size_t largest_size) const {
    const auto make = [least, tail, has_length = !is_nas(protocol_)](std::size_t size) {
      Wire wire = least + tail(size);
      if (has_length) std::ranges::copy(two_octets(wire.size() - 4), wire.begin() + 2);
      return wire;
    };
    return {name, make, largest_size};
  }

  void add_flood(const std::string& name, const Wire& least, std::uint32_t id) {
    const auto flood = [unit = ie(protocol_, id, {})](std::size_t size) {
      return repeated(unit, size);
    };
    floods_.shapes.push_back(
        shape(name, least, flood, is_nas(protocol_) ? megabyte : datagram_room));
  }

  void add_message(const Type& type, const Wire& least) {
    constexpr std::uint32_t unknown_id = 0xfd;
    add_flood(type.name, least, unknown_id);
    // Security headers without ciphering, as deep as they are opened.
    const Wire header =
        protocol_ == "nas5gs" ? Wire{0x7e, 1, 0, 0, 0, 0, 0} : Wire{0x17, 0, 0, 0, 0, 0};
    const Wire headers = repeated(header, max_container_depth * header.size());
    envelopes_.shapes.push_back(
        {type.name, [headers, inner = floods_.shapes.back().make](std::size_t size) {
           return headers + inner(size);
         }});
    for (const Field& field : type.fields) {
      if (is_ie(field)) add_ie(std::string(type.name).append(".").append(field.name), least, field);
    }
  }

  void add_ie(const std::string& name, const Wire& least, const Field& field) {
    add_flood(name, least, field.id);
    const auto add = [&](ShapeFamily& family, const std::string& label, const Wire& unit) {
      const auto filled = [protocol = protocol_, id = field.id, unit](std::size_t size) {
        return ie(protocol, id, repeated(unit, size));
      };
      family.shapes.push_back(shape(label, least, filled, datagram_room));
    };
    if (is_nas(protocol_) && (field.id & 0xf0) != 0x70) return;
    for (const std::uint8_t fill : std::array<std::uint8_t, 3>{0, 1, 0xff})
      add(long_ies_, name, {fill});
    const Type& group =
        field.type->kind == reflect::Kind::list ? *field.type->element : *field.type;
    for (const Field& inner : group.fields) {
      if (!is_ie(inner) || inner.type->kind != reflect::Kind::list) continue;
      add(groups_, std::string(name).append(".").append(inner.name), ie(protocol_, inner.id, {}));
    }
  }

  std::string_view protocol_;
  ShapeFamily floods_ = {"many IEs"};
  ShapeFamily long_ies_ = {"one long IE"};
  ShapeFamily groups_ = {"many IEs in a group"};
  ShapeFamily envelopes_ = {"many IEs in containers"};
};

}  // namespace

std::vector<ShapeFamily> shapes_of(const Protocol& protocol) {
  const bool is_aper = protocol.decode == ngap::protocol.decode;
  return is_aper ? aper_shapes(protocol) : TlvShapes(protocol).families();
}

}  // namespace n1n2::test
