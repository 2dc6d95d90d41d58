// Every protocol and every machine, for C99 and for any language that can call C.
//
// Ownership: free each handle that you make. A function copies what it is given. What it hands back
// by pointer belongs to the handle, and lasts until the next call that is given that handle.
//
// Threads: one uses a handle at a time, even to read. Threads may share a `const n1n2_path*`.
//
// Errors: a function returns N1N2_OK, N1N2_ABSENT or a failure, and describes the last two in its
// last argument, which may be null. A failure changes no value, unless memory has run out.
//
//   n1n2_value* pdu = NULL;
//   uint64_t id = 0;
//   if (n1n2_value_new("ngap.Pdu", &pdu, error) || n1n2_decode(pdu, wire, size, 0, error) ||
//       n1n2_get_uint(pdu, "amf_ue_ngap_id", &id, error)) puts(n1n2_error_message(error));
//   n1n2_value_free(pdu);
//
// docs/c.md has the rest.
#ifndef N1N2_C_H
#define N1N2_C_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif
#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif
// NOLINTBEGIN(modernize-use-using)

// Versions

/// A program runs with any library of the same major version and at least its minor one.
#define N1N2_ABI_MAJOR 1
#define N1N2_ABI_MINOR 0

/// The library's major version times 65536, plus its minor one.
uint32_t n1n2_abi_version(void);
/// The release of n1n2, such as "0.1.0".
const char* n1n2_version(void);

// Errors

/// A later version may add to these.
typedef int32_t n1n2_status;
enum {
  N1N2_OK = 0,
  /// There is no such part in this value, no output or no deadline. Nothing is wrong.
  N1N2_ABSENT = 1,
  N1N2_TRUNCATED = 2,
  N1N2_OUT_OF_RANGE = 3,
  N1N2_MALFORMED = 4,
  /// A mandatory IE, member or alternative is not there.
  N1N2_MISSING = 5,
  /// Valid, but not implemented, or left out of this build.
  N1N2_UNSUPPORTED = 6,
  N1N2_LIMIT_EXCEEDED = 7,
  /// Memory has run out, or a value would need more than N1N2_MAX_VALUE_BYTES.
  N1N2_NO_MEMORY = 8,
  /// A null pointer, a wrong handle, an unknown flag, or a part of another kind.
  N1N2_INVALID_ARGUMENT = 9,
  N1N2_INVALID_STATE = 10,
  /// No type, member, enumerator or UE has that name.
  N1N2_NOT_FOUND = 11,
  N1N2_INTEGRITY_FAILURE = 12,
  N1N2_REPLAYED = 13,
  /// A fault in n1n2 itself.
  N1N2_INTERNAL = 14
};

/// Holds the last outcome other than N1N2_OK of the calls that were given it.
typedef struct n1n2_error n1n2_error;

/// Null if memory has run out.
n1n2_error* n1n2_error_new(void);
/// Like every `free` here, it ignores null.
void n1n2_error_free(n1n2_error* error);
n1n2_status n1n2_error_status(const n1n2_error* error);
/// These are never null, and last until the error is next written.
const char* n1n2_error_path(const n1n2_error* error);
const char* n1n2_error_reason(const n1n2_error* error);
/// Path, reason and offset in one line.
const char* n1n2_error_message(const n1n2_error* error);
/// From the start of the input, or -1.
int64_t n1n2_error_offset_bits(const n1n2_error* error);

// Values

/// A message, an IE, a configuration, or a machine's input or output. Its type never changes.
typedef struct n1n2_value n1n2_value;

/// What one value may take: memory, levels of parts, and octets when it is encoded.
#define N1N2_MAX_VALUE_BYTES (UINT32_C(256) << 20)
#define N1N2_MAX_VALUE_DEPTH 256
#define N1N2_MAX_WIRE_BYTES (UINT32_C(16) << 20)

/// An empty value with its defaults, of a type such as "ngap.Pdu" (any message of NGAP),
/// "nas5gs.RegistrationRequest", "amf.Config" or "fsm.Input".
n1n2_status n1n2_value_new(const char* type, n1n2_value** value, n1n2_error* error);
void n1n2_value_free(n1n2_value* value);
/// Makes it as it was when it was new.
n1n2_status n1n2_value_clear(n1n2_value* value, n1n2_error* error);

/// Each function says which flags it takes, and refuses others.
enum {
  /// Decodes every container too.
  N1N2_NESTED = 0x1,
  /// Makes a missing mandatory IE a finding, and the member absent.
  N1N2_ALLOW_MISSING = 0x2,
  /// For a peer that puts a three-digit MNC into NGAP or S1AP in the order of NAS.
  N1N2_PLMN_IN_NAS_ORDER = 0x4,
  /// Says that NAS is ciphered with the null algorithm, so that it can be opened.
  N1N2_NULL_CIPHERING = 0x8,
  /// Tell apart the EPS NAS messages that share a type.
  N1N2_UPLINK = 0x10,
  N1N2_DOWNLINK = 0x20,
  /// Leaves out the members that the peer's release does not have, instead of failing.
  N1N2_LEAVE_OUT_UNKNOWN = 0x40,
  /// Writes keys too.
  N1N2_SECRETS = 0x80,
  N1N2_ONE_LINE = 0x100,
  /// Drops the Protobuf fields that this release does not have, instead of failing.
  N1N2_SKIP_UNKNOWN = 0x200,
  /// The saved machine has sent nothing since, and nobody has gone on from its snapshot.
  N1N2_LATEST = 0x400,
  /// The N2 associations have not outlived the saved machine.
  N1N2_LINKS_LOST = 0x800
};
/// Encodes for an older peer, such as one of Release 15.
#define N1N2_PEER_RELEASE(release) ((uint32_t)(release) << 24)

/// Flags: NESTED, ALLOW_MISSING, PLMN_IN_NAS_ORDER, NULL_CIPHERING, and UPLINK or DOWNLINK. They
/// also hold for containers that a path opens later.
n1n2_status n1n2_decode(n1n2_value* value, const uint8_t* wire, size_t size, uint32_t flags,
                        n1n2_error* error);
/// Flags: PLMN_IN_NAS_ORDER, N1N2_PEER_RELEASE and LEAVE_OUT_UNKNOWN.
n1n2_status n1n2_encode(n1n2_value* value, uint32_t flags, const uint8_t** wire, size_t* size,
                        n1n2_error* error);

/// What was irregular about the message that was decoded; N1N2_ABSENT past the last. `code` is a
/// name such as "unknown_ie", and `id` is the IE's or -1. Each of the four may be null.
n1n2_status n1n2_finding(n1n2_value* value, size_t index, const char** code, int64_t* id,
                         size_t* offset_bits, const char** text, n1n2_error* error);

/// No flags. Keys are written.
n1n2_status n1n2_to_protobuf(n1n2_value* value, uint32_t flags, const uint8_t** bytes, size_t* size,
                             n1n2_error* error);
/// Flags: ALLOW_MISSING and SKIP_UNKNOWN.
n1n2_status n1n2_from_protobuf(n1n2_value* value, const uint8_t* bytes, size_t size, uint32_t flags,
                               n1n2_error* error);

// Paths
//
// A path names a part of a value: "", "cause.nas", "list[0].id", "nas_pdu.RegistrationRequest".
// Where the value is one of a family, the path starts with the record's name, or goes straight to a
// member of the record that is there.

/// A path that has been resolved once, for the functions that end in `_at`.
typedef struct n1n2_path n1n2_path;

/// `type` is that of the values, or one record of their family.
n1n2_status n1n2_path_new(const char* type, const char* text, n1n2_path** path, n1n2_error* error);
void n1n2_path_free(n1n2_path* path);
/// Changes one of the path's indices. `which` counts them from 0.
n1n2_status n1n2_path_set_index(n1n2_path* path, size_t which, size_t index, n1n2_error* error);

// Getting. Each returns N1N2_ABSENT if the part is not there. A container on the way that holds
// bytes is decoded for the call, and stays bytes.

typedef int32_t n1n2_kind;
enum {
  N1N2_KIND_NULL = 0,
  N1N2_KIND_BOOLEAN = 1,
  N1N2_KIND_UNSIGNED = 2,
  N1N2_KIND_SIGNED = 3,
  N1N2_KIND_ENUMERATION = 4,
  N1N2_KIND_OCTETS = 5,
  N1N2_KIND_BITS = 6,
  N1N2_KIND_TEXT = 7,
  N1N2_KIND_SESSIONS = 8,
  N1N2_KIND_RECORD = 9,
  N1N2_KIND_CHOICE = 10,
  N1N2_KIND_LIST = 11,
  N1N2_KIND_CONTAINER = 12,
  N1N2_KIND_FAMILY = 13
};

/// Also the way to ask whether a part is there, for which `kind` may be null.
n1n2_status n1n2_get_kind(n1n2_value* value, const char* path, n1n2_kind* kind, n1n2_error* error);
/// A number, a boolean, an enumerator's number, or a bit string of up to 64 bits.
n1n2_status n1n2_get_uint(n1n2_value* value, const char* path, uint64_t* number, n1n2_error* error);
n1n2_status n1n2_get_int(n1n2_value* value, const char* path, int64_t* number, n1n2_error* error);
/// Octets, text, a container's encoding, or a set of sessions as one octet for each ID.
n1n2_status n1n2_get_octets(n1n2_value* value, const char* path, const uint8_t** octets,
                            size_t* size, n1n2_error* error);
/// A bit string, from the top bit of the first octet.
n1n2_status n1n2_get_bits(n1n2_value* value, const char* path, const uint8_t** octets,
                          size_t* size_bits, n1n2_error* error);
/// Text, an enumerator's name, or the usual form of a PLMN, a SUPI, a DNN or an address.
n1n2_status n1n2_get_text(n1n2_value* value, const char* path, const char** text,
                          n1n2_error* error);
/// The length of a list.
n1n2_status n1n2_get_size(n1n2_value* value, const char* path, size_t* size, n1n2_error* error);
/// The next step of a path: a choice's alternative, or what a family or a container holds, which is
/// N1N2_ABSENT for bytes. For a record, its own name.
n1n2_status n1n2_get_name(n1n2_value* value, const char* path, const char** name,
                          n1n2_error* error);
/// Copies the part into a value of its type, or of its family.
n1n2_status n1n2_get_value(n1n2_value* value, const char* path, n1n2_value* into,
                           n1n2_error* error);

/// The members that a record or a choice has now, with a space between them. "extras" is one.
n1n2_status n1n2_get_members(n1n2_value* value, const char* path, const char** names,
                             n1n2_error* error);
/// Flags: SECRETS.
n1n2_status n1n2_get_json(n1n2_value* value, const char* path, uint32_t flags, const char** json,
                          n1n2_error* error);
/// For people, and never with keys. Flags: ONE_LINE.
n1n2_status n1n2_describe(n1n2_value* value, const char* path, uint32_t flags, const char** text,
                          n1n2_error* error);

// Setting. Each makes all that is on the way present: another alternative or message is replaced,
// and the index after a list's last adds an element. The kinds are those of getting.

/// A bit string must be one of fixed length.
n1n2_status n1n2_set_uint(n1n2_value* value, const char* path, uint64_t number, n1n2_error* error);
n1n2_status n1n2_set_int(n1n2_value* value, const char* path, int64_t number, n1n2_error* error);
n1n2_status n1n2_set_octets(n1n2_value* value, const char* path, const uint8_t* octets, size_t size,
                            n1n2_error* error);
n1n2_status n1n2_set_bits(n1n2_value* value, const char* path, const uint8_t* octets,
                          size_t size_bits, n1n2_error* error);
n1n2_status n1n2_set_text(n1n2_value* value, const char* path, const char* text, n1n2_error* error);
/// Drops a list's last elements, or adds empty ones. Each change copies the list.
n1n2_status n1n2_set_size(n1n2_value* value, const char* path, size_t size, n1n2_error* error);
/// Copies `from`, which is of the part's type or is one that the part can hold.
n1n2_status n1n2_set_value(n1n2_value* value, const char* path, n1n2_value* from,
                           n1n2_error* error);
/// Leaves a part that is there as it is, and makes any other with its defaults.
n1n2_status n1n2_set_present(n1n2_value* value, const char* path, n1n2_error* error);
/// Takes a member or an element out, if it is there. A mandatory IE is then not sent, and any other
/// mandatory member is empty.
n1n2_status n1n2_set_absent(n1n2_value* value, const char* path, n1n2_error* error);

/// No flags.
n1n2_status n1n2_set_json(n1n2_value* value, const char* path, const char* json, uint32_t flags,
                          n1n2_error* error);

// The same by a resolved path.

n1n2_status n1n2_get_kind_at(n1n2_value* value, const n1n2_path* path, n1n2_kind* kind,
                             n1n2_error* error);
n1n2_status n1n2_get_uint_at(n1n2_value* value, const n1n2_path* path, uint64_t* number,
                             n1n2_error* error);
n1n2_status n1n2_get_int_at(n1n2_value* value, const n1n2_path* path, int64_t* number,
                            n1n2_error* error);
n1n2_status n1n2_get_octets_at(n1n2_value* value, const n1n2_path* path, const uint8_t** octets,
                               size_t* size, n1n2_error* error);
n1n2_status n1n2_get_bits_at(n1n2_value* value, const n1n2_path* path, const uint8_t** octets,
                             size_t* size_bits, n1n2_error* error);
n1n2_status n1n2_get_text_at(n1n2_value* value, const n1n2_path* path, const char** text,
                             n1n2_error* error);
n1n2_status n1n2_get_size_at(n1n2_value* value, const n1n2_path* path, size_t* size,
                             n1n2_error* error);
n1n2_status n1n2_get_name_at(n1n2_value* value, const n1n2_path* path, const char** name,
                             n1n2_error* error);
n1n2_status n1n2_get_value_at(n1n2_value* value, const n1n2_path* path, n1n2_value* into,
                              n1n2_error* error);
n1n2_status n1n2_set_uint_at(n1n2_value* value, const n1n2_path* path, uint64_t number,
                             n1n2_error* error);
n1n2_status n1n2_set_int_at(n1n2_value* value, const n1n2_path* path, int64_t number,
                            n1n2_error* error);
n1n2_status n1n2_set_octets_at(n1n2_value* value, const n1n2_path* path, const uint8_t* octets,
                               size_t size, n1n2_error* error);
n1n2_status n1n2_set_bits_at(n1n2_value* value, const n1n2_path* path, const uint8_t* octets,
                             size_t size_bits, n1n2_error* error);
n1n2_status n1n2_set_text_at(n1n2_value* value, const n1n2_path* path, const char* text,
                             n1n2_error* error);
n1n2_status n1n2_set_size_at(n1n2_value* value, const n1n2_path* path, size_t size,
                             n1n2_error* error);
n1n2_status n1n2_set_value_at(n1n2_value* value, const n1n2_path* path, n1n2_value* from,
                              n1n2_error* error);
n1n2_status n1n2_set_present_at(n1n2_value* value, const n1n2_path* path, n1n2_error* error);
n1n2_status n1n2_set_absent_at(n1n2_value* value, const n1n2_path* path, n1n2_error* error);

// Machines. Time is in microseconds from an origin of the host's choice, from 0 to
// N1N2_MAX_TIME_US.

typedef struct n1n2_machine n1n2_machine;

#define N1N2_MAX_TIME_US (INT64_C(1) << 59)

/// The type of `config` chooses the role: the Config of ue, gnb, amf, smf, upf, udm, mme, sgw, enb,
/// nef or af. Fails if a setting cannot work.
n1n2_status n1n2_machine_new(n1n2_value* config, n1n2_machine** machine, n1n2_error* error);
/// For tests only: every random value, keys included, follows from the seed.
n1n2_status n1n2_machine_new_seeded(n1n2_value* config, uint64_t seed, n1n2_machine** machine,
                                    n1n2_error* error);
void n1n2_machine_free(n1n2_machine* machine);

/// Runs an fsm.Input, or one of its records, to completion. Fails with N1N2_INVALID_STATE while an
/// earlier output has not been taken, and for ever once memory has run out in the middle of one.
n1n2_status n1n2_machine_handle(n1n2_machine* machine, int64_t now_us, n1n2_value* input,
                                n1n2_error* error);
/// Moves the next output into a value of type fsm.Output; N1N2_ABSENT after the last.
n1n2_status n1n2_machine_take_output(n1n2_machine* machine, n1n2_value* output, n1n2_error* error);
/// When it next needs an fsm.Tick; N1N2_ABSENT if no timer runs.
n1n2_status n1n2_machine_next_deadline(n1n2_machine* machine, int64_t* deadline_us,
                                       n1n2_error* error);

/// Makes the fsm.Input that delivers a SendBytes, SendCall, SendReply, SendRadio or Forward.
/// `from` is the receiver's number for the link, or else for the sender. N1N2_ABSENT for an event.
n1n2_status n1n2_input_from_output(n1n2_value* input, n1n2_value* output, uint32_t from,
                                   n1n2_error* error);

/// A snapshot of one UE, or with a null `supi` of the whole machine. It holds keys.
n1n2_status n1n2_machine_save(n1n2_machine* machine, int64_t now_us, const char* supi,
                              const uint8_t** snapshot, size_t* size, n1n2_error* error);
/// Flags: LATEST and LINKS_LOST. Without LATEST, it needs an `epoch` that is higher than any that
/// the machine, or the one UE, has had. `elapsed_us` is the time since the save, or -1 if the clock
/// has the same origin as then. It may leave outputs, like an input.
n1n2_status n1n2_machine_restore(n1n2_machine* machine, int64_t now_us, const uint8_t* snapshot,
                                 size_t size, uint32_t flags, uint16_t epoch, int64_t elapsed_us,
                                 n1n2_error* error);

// NOLINTEND(modernize-use-using)
#ifdef __GNUC__
#pragma GCC visibility pop
#endif
#ifdef __cplusplus
}
#endif

#endif
