// A program that was written against release 0.1. It must build and pass unchanged with each later
// one.
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <n1n2/c.h>

static n1n2_error* error;

static void expect_at(int holds, int line) {
  if (holds) return;
  fprintf(stderr, "%s:%d; the last error: %s\n", __FILE__, line, n1n2_error_message(error));
  _Exit(1);
}
#define EXPECT(condition) expect_at(condition, __LINE__)
#define MUST(call) EXPECT((call) == N1N2_OK)

static n1n2_value* value_of(const char* type, const char* json) {
  n1n2_value* value = NULL;
  MUST(n1n2_value_new(type, &value, error));
  if (json != NULL) MUST(n1n2_set_json(value, "", json, 0, error));
  return value;
}

static int is_named(n1n2_value* value, const char* name) {
  const char* text = NULL;
  MUST(n1n2_get_name(value, "", &text, error));
  return strcmp(text, name) == 0;
}

static void expect_message(const char* type, const char* wire, size_t size, const char* member,
                           uint64_t expected) {
  n1n2_value* pdu = value_of(type, NULL);
  uint64_t number = 0;
  const uint8_t* again = NULL;
  size_t size_again = 0;
  MUST(n1n2_decode(pdu, (const uint8_t*)wire, size, N1N2_NESTED, error));
  MUST(n1n2_get_uint(pdu, member, &number, error));
  MUST(n1n2_encode(pdu, 0, &again, &size_again, error));
  EXPECT(number == expected && size_again == size && memcmp(again, wire, size) == 0);
  EXPECT(n1n2_finding(pdu, 0, NULL, NULL, NULL, NULL, error) == N1N2_ABSENT);
  EXPECT(n1n2_decode(pdu, (const uint8_t*)wire, 1, 0, error) == N1N2_TRUNCATED);
  EXPECT(n1n2_error_status(error) == N1N2_TRUNCATED && *n1n2_error_reason(error) != '\0');
  n1n2_value_free(pdu);
}

static void protocols(void) {
  expect_message("ngap.Pdu", "\x20\x29\0\x0f\0\0\x02\0\x0a\x40\x02\0\x07\0\x55\x40\x02\0\x2a", 19,
                 "ran_ue_ngap_id", 42);
  expect_message("s1ap.Pdu", "\x20\x17\0\x0f\0\0\x02\0\0\x40\x02\0\x07\0\x08\x40\x02\0\x2a", 19,
                 "mme_ue_s1ap_id", 7);
  expect_message("nas5gs.Pdu", "\x7e\0\x4d\x03", 4, "cause", 3);
  expect_message("naseps.Pdu", "\x07\x4e\x03", 3, "cause", 3);
  expect_message("gtpv2.Pdu", "\x40\x01\0\x09\0\0\x05\0\x03\0\x01\0\x07", 13, "recovery", 7);
  expect_message("pfcp.Pdu", "\x20\x01\0\x0c\0\0\x05\0\0\x60\0\x04\0\0\0\x09", 16,
                 "recovery_time_stamp", 9);
}

static void paths_and_forms(void) {
  const char* const list = "pdu_session_resource_list_cxt_rel_cpl";
  n1n2_value* pdu = value_of("ngap.Pdu", NULL);
  n1n2_value* copy = value_of("ngap.Pdu", NULL);
  n1n2_path* id = NULL;
  n1n2_kind kind = 0;
  const uint8_t* bytes = NULL;
  const char* text = NULL;
  size_t size = 0;

  MUST(n1n2_set_uint(pdu, "UEContextReleaseComplete.amf_ue_ngap_id", 7, error));
  MUST(n1n2_path_new("ngap.UEContextReleaseComplete",
                     "pdu_session_resource_list_cxt_rel_cpl[0].pdu_session_id", &id, error));
  for (size_t i = 0; i < 2; ++i) {
    MUST(n1n2_path_set_index(id, 0, i, error));
    MUST(n1n2_set_uint_at(pdu, id, 5 + i, error));
  }
  EXPECT(n1n2_set_uint_at(pdu, id, 256, error) == N1N2_OUT_OF_RANGE);
  EXPECT(n1n2_get_kind(pdu, "no_such_member", &kind, error) == N1N2_NOT_FOUND);
  MUST(n1n2_to_protobuf(pdu, 0, &bytes, &size, error));
  MUST(n1n2_from_protobuf(copy, bytes, size, 0, error));
  MUST(n1n2_get_kind(copy, list, &kind, error));
  EXPECT(kind == N1N2_KIND_LIST && is_named(copy, "UEContextReleaseComplete"));
  MUST(n1n2_get_json(copy, list, 0, &text, error));
  EXPECT(strstr(text, "\"pdu_session_id\"") != NULL && strchr(text, '5') && strchr(text, '6'));
  MUST(n1n2_set_absent(copy, list, error));
  EXPECT(n1n2_get_size(copy, list, &size, error) == N1N2_ABSENT);

  n1n2_path_free(id);
  n1n2_value_free(copy);
  n1n2_value_free(pdu);
}

// Gives one machine's bytes to the other, and returns the number of its events.
static int deliver(n1n2_machine* from, n1n2_machine* to) {
  n1n2_value* output = value_of("fsm.Output", NULL);
  n1n2_value* input = value_of("fsm.Input", NULL);
  int events = 0;
  while (n1n2_machine_take_output(from, output, error) == N1N2_OK) {
    if (n1n2_input_from_output(input, output, 1, error) == N1N2_ABSENT) {
      ++events;
    } else {
      MUST(n1n2_machine_handle(to, 0, input, error));
    }
  }
  n1n2_value_free(input);
  n1n2_value_free(output);
  return events;
}

// NG Setup, with an AMF that has come out of a snapshot.
static void machines(void) {
  n1n2_value* amf_config = value_of("amf.Config", NULL);
  n1n2_value* gnb_config = value_of("gnb.Config", NULL);
  n1n2_value* link_up = value_of("fsm.LinkUp", "{\"link\": 1}");
  n1n2_machine* first = NULL;
  n1n2_machine* amf = NULL;
  n1n2_machine* gnb = NULL;
  const uint8_t* snapshot = NULL;
  size_t size = 0;
  int64_t deadline_us = 0;

  EXPECT(n1n2_machine_new(amf_config, &amf, error) == N1N2_INVALID_ARGUMENT);
  MUST(n1n2_set_text(amf_config, "guami.plmn", "001-01", error));
  MUST(n1n2_set_uint(amf_config, "slices[0].sst", 1, error));
  MUST(n1n2_set_uint(amf_config, "ausf", 1, error));
  MUST(n1n2_set_uint(amf_config, "udm", 1, error));
  MUST(n1n2_set_json(gnb_config, "tai", "{\"plmn\": \"00101\", \"tac\": 1}", 0, error));
  MUST(n1n2_set_text(gnb_config, "n3_address.ipv4", "192.0.2.1", error));
  MUST(n1n2_machine_new(amf_config, &first, error));
  MUST(n1n2_machine_new(amf_config, &amf, error));
  MUST(n1n2_machine_new_seeded(gnb_config, 7, &gnb, error));

  MUST(n1n2_machine_handle(first, 0, link_up, error));
  MUST(n1n2_machine_save(first, 0, NULL, &snapshot, &size, error));
  MUST(n1n2_machine_restore(amf, 0, snapshot, size, N1N2_LATEST, 0, -1, error));
  MUST(n1n2_machine_handle(gnb, 0, link_up, error));
  MUST(n1n2_machine_next_deadline(gnb, &deadline_us, error));
  EXPECT(deadline_us == 5000000);
  (void)deliver(gnb, amf);
  EXPECT(deliver(amf, gnb) > 0 && deliver(gnb, amf) > 0);
  EXPECT(n1n2_machine_next_deadline(gnb, &deadline_us, error) == N1N2_ABSENT);

  n1n2_machine_free(gnb);
  n1n2_machine_free(amf);
  n1n2_machine_free(first);
  n1n2_value_free(link_up);
  n1n2_value_free(gnb_config);
  n1n2_value_free(amf_config);
}

int main(void) {
  error = n1n2_error_new();
  EXPECT(n1n2_abi_version() >> 16 == 1 && N1N2_ABI_MAJOR == 1);
  protocols();
  paths_and_forms();
  machines();
  n1n2_error_free(error);
  return 0;
}
