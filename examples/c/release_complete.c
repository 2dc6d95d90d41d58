// Decodes a UE Context Release Complete, and prints the sessions that were active.
#include <inttypes.h>
#include <stdio.h>

#include <n1n2/c.h>

static const uint8_t wire[] = {0x20, 0x29, 0x00, 0x18, 0x00, 0x00, 0x03, 0x00, 0x0a, 0x40,
                               0x02, 0x00, 0x07, 0x00, 0x55, 0x40, 0x02, 0x00, 0x2a, 0x00,
                               0x3c, 0x00, 0x05, 0x01, 0x00, 0x05, 0x00, 0x06};

int main(void) {
  n1n2_error* error = n1n2_error_new();
  n1n2_value* pdu = NULL;
  n1n2_path* id = NULL;
  n1n2_status status = n1n2_value_new("ngap.Pdu", &pdu, error);
  if (status == N1N2_OK) {
    status = n1n2_path_new("ngap.UEContextReleaseComplete",
                           "pdu_session_resource_list_cxt_rel_cpl[0].pdu_session_id", &id, error);
  }
  if (status == N1N2_OK) status = n1n2_decode(pdu, wire, sizeof wire, 0, error);

  for (size_t i = 0; status == N1N2_OK; ++i) {
    uint64_t session = 0;
    status = n1n2_path_set_index(id, 0, i, error);
    if (status == N1N2_OK) status = n1n2_get_uint_at(pdu, id, &session, error);
    if (status == N1N2_OK) printf("session %" PRIu64 " was active\n", session);
  }
  if (status != N1N2_ABSENT) fprintf(stderr, "%s\n", n1n2_error_message(error));

  n1n2_path_free(id);
  n1n2_value_free(pdu);
  n1n2_error_free(error);
  return status != N1N2_ABSENT;
}
