// A host for a whole network, which plays the worked case of docs/session-race.md: a UE with
// sessions {2,4,5,6} active at gNB1 asks for {1,2,3,4} at gNB2, and gNB1's release comes late.
//
// The host only carries messages and keeps the time. `race naive` shows what the late release does
// to an AMF that takes it at its word.
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <n1n2/c.h>

// A node's number is also its peer ID, by which the machines address it.
typedef enum { UE = 1, GNB1, GNB2, AMF, SMF, UPF, UDM, NODE_END } Node;
enum { LINK_END = 4, LAST_SESSION = 6, MAX_QUEUED = 256, LINK_DELAY_US = 1000 };

static const Node link_ends[LINK_END][2] = {[1] = {GNB1, AMF}, {GNB2, AMF}, {SMF, UPF}};
static const char* const tunnel_addresses[NODE_END] = {[GNB1] = "198.51.100.1", "198.51.100.2"};
static const char supi[] = "001010000000001";
static const uint8_t test_key[16] = {1, 2, 3};

typedef struct {
  Node from, to;
  n1n2_value* input;
} Delivery;

static n1n2_error* error;
static n1n2_machine* machines[NODE_END];
static n1n2_value* output;
static int64_t now_us;
static Delivery queue[MAX_QUEUED];
static size_t queued;

// What the events have told of each session.
static struct {
  char ue_address[16];
  bool has_bearer;
  uint64_t teid_at_gnb2;
  bool reaches_gnb2;
} sessions[LAST_SESSION + 1];

static void require(bool condition, const char* problem) {
  if (condition) return;
  fprintf(stderr, "%s\n", problem);
  exit(2);
}

// False for N1N2_ABSENT. Any failure ends the program.
static bool found(n1n2_status status) {
  require(status == N1N2_OK || status == N1N2_ABSENT, n1n2_error_message(error));
  return status == N1N2_OK;
}

static void must(n1n2_status status) { require(status == N1N2_OK, n1n2_error_message(error)); }

static n1n2_value* make(const char* type) {
  n1n2_value* value = NULL;
  must(n1n2_value_new(type, &value, error));
  return value;
}

static void set_uint(n1n2_value* value, const char* path, uint64_t number) {
  must(n1n2_set_uint(value, path, number, error));
}

static void set_text(n1n2_value* value, const char* path, const char* text) {
  must(n1n2_set_text(value, path, text, error));
}

static uint64_t output_uint(const char* path) {
  uint64_t number = 0;
  must(n1n2_get_uint(output, path, &number, error));
  return number;
}

static bool output_is(const char* name) { return found(n1n2_get_kind(output, name, NULL, error)); }

// Carrying

static void note_event(Node from) {
  const char* text = NULL;
  if (output_is("ue.SessionEstablished")) {
    const uint64_t id = output_uint("session.id");
    must(n1n2_get_text(output, "session.addresses[0].ipv4", &text, error));
    snprintf(sessions[id].ue_address, sizeof sessions[id].ue_address, "%s", text);
  } else if (output_is("ue.BearersChanged")) {
    const uint8_t* ids = NULL;
    size_t count = 0;
    must(n1n2_get_octets(output, "bearers", &ids, &count, error));
    for (int id = 1; id <= LAST_SESSION; ++id) sessions[id].has_bearer = memchr(ids, id, count);
  } else if (from == GNB2 && output_is("gnb.TunnelOpened")) {
    sessions[output_uint("tunnel.session")].teid_at_gnb2 = output_uint("tunnel.downlink.teid");
  } else if (from == GNB2 && output_is("gnb.TunnelClosed")) {
    sessions[output_uint("tunnel.session")].teid_at_gnb2 = 0;
  } else if (output_is("upf.DownlinkDataRouted") && output_is("route.tunnel")) {
    const uint64_t teid = output_uint("route.tunnel.teid");
    must(n1n2_get_text(output, "route.tunnel.address.ipv4", &text, error));
    if (strcmp(text, tunnel_addresses[GNB2]) != 0) return;
    must(n1n2_get_text(output, "ue_address", &text, error));
    for (int id = 1; id <= LAST_SESSION; ++id) {
      if (strcmp(text, sessions[id].ue_address) != 0) continue;
      sessions[id].reaches_gnb2 = sessions[id].teid_at_gnb2 == teid;
    }
  }
}

// Gives a machine an input, which it frees, and queues what the machine sends.
static void give(Node node, n1n2_value* input) {
  must(n1n2_machine_handle(machines[node], now_us, input, error));
  while (found(n1n2_machine_take_output(machines[node], output, error))) {
    uint64_t link = 0;
    const bool on_link = found(n1n2_get_uint(output, "fsm.SendBytes.link", &link, error));
    n1n2_value* next = make("fsm.Input");
    if (!found(n1n2_input_from_output(next, output, on_link ? (uint32_t)link : node, error))) {
      n1n2_value_free(next);
      note_event(node);
      continue;
    }
    const Node to =
        on_link ? link_ends[link][link_ends[link][0] == node] : (Node)output_uint("peer");
    require(queued < MAX_QUEUED, "too many messages are on their way");
    // Peer 0 is every UE in the cell.
    queue[queued++] = (Delivery){node, to != 0 ? to : UE, next};
  }
  n1n2_value_free(input);
}

static void fire_timers(void) {
  for (Node node = UE; node < NODE_END; ++node) {
    int64_t deadline_us = 0;
    if (!found(n1n2_machine_next_deadline(machines[node], &deadline_us, error))) continue;
    if (deadline_us <= now_us) give(node, make("fsm.Tick"));
  }
}

// Delivers until nothing is left but what `held` has sent to the AMF.
static void settle_holding(Node held) {
  for (size_t i = 0; i < queued;) {
    const Delivery next = queue[i];
    if (next.from == held && next.to == AMF) {
      ++i;
      continue;
    }
    memmove(queue + i, queue + i + 1, (--queued - i) * sizeof next);
    now_us += LINK_DELAY_US;
    give(next.to, next.input);
    fire_timers();
  }
}

static void perform(Node node, n1n2_value* command) {
  give(node, command);
  settle_holding(NODE_END);
}

// The network

static void start(Node node, n1n2_value* config) {
  must(n1n2_machine_new(config, &machines[node], error));
  n1n2_value_free(config);
}

static void start_core(const char* strategy) {
  n1n2_value* amf = make("amf.Config");
  set_text(amf, "name", "amf");
  set_text(amf, "guami.plmn", "001-01");
  set_uint(amf, "slices[0].sst", 1);
  set_text(amf, "ciphering[0]", "nea2");
  set_text(amf, "integrity[0]", "nia2");
  set_uint(amf, "ausf", UDM);
  set_uint(amf, "udm", UDM);
  set_uint(amf, "smfs[0].peer", SMF);
  set_text(amf, "strategy", strategy);
  start(AMF, amf);

  n1n2_value* smf = make("smf.Config");
  set_uint(smf, "udm", UDM);
  set_text(smf, "data_networks[0].dnn", "internet");
  start(SMF, smf);
  start(UPF, make("upf.Config"));
  start(UDM, make("udm.Config"));
}

static void start_radio(void) {
  for (Node node = GNB1; node <= GNB2; ++node) {
    n1n2_value* gnb = make("gnb.Config");
    set_uint(gnb, "id", node);
    set_text(gnb, "tai.plmn", "001-01");
    set_uint(gnb, "tai.tac", 1);
    set_text(gnb, "n3_address.ipv4", tunnel_addresses[node]);
    start(node, gnb);
  }
  n1n2_value* ue = make("ue.Config");
  set_text(ue, "supi", supi);
  set_text(ue, "suci.home_plmn", "001-01");
  must(n1n2_set_octets(ue, "credentials.k", test_key, sizeof test_key, error));
  start(UE, ue);
}

static void bring_up(void) {
  for (uint32_t link = 1; link < LINK_END; ++link) {
    for (int end = 1; end >= 0; --end) {
      n1n2_value* up = make("fsm.LinkUp");
      set_uint(up, "link", link);
      perform(link_ends[link][end], up);
    }
  }
  n1n2_value* provision = make("udm.Provision");
  set_text(provision, "subscriber.supi", supi);
  must(n1n2_set_octets(provision, "subscriber.credentials.k", test_key, sizeof test_key, error));
  perform(UDM, provision);
}

// The script

static n1n2_value* camp_on(Node gnb, const uint8_t* wanted, size_t count) {
  n1n2_value* camp = make("ue.Camp");
  set_uint(camp, "gnb", gnb);
  set_text(camp, "tai.plmn", "001-01");
  set_uint(camp, "tai.tac", 1);
  must(n1n2_set_octets(camp, "data", wanted, count, error));
  return camp;
}

static n1n2_value* about_ue(const char* type) {
  n1n2_value* command = make(type);
  set_uint(command, "ue", UE);
  return command;
}

static void suspend_at_gnb1(const uint8_t* active, size_t count) {
  perform(UE, camp_on(GNB1, NULL, 0));
  perform(UE, make("ue.Register"));
  for (uint64_t id = 1; id <= LAST_SESSION; ++id) {
    n1n2_value* establish = make("ue.EstablishSession");
    set_uint(establish, "id", id);
    set_text(establish, "dnn", "internet");
    perform(UE, establish);
    require(sessions[id].has_bearer, "a session was not established");
  }
  perform(GNB1, about_ue("gnb.RequestRelease"));
  n1n2_value* data = make("ue.SendData");
  must(n1n2_set_octets(data, "sessions", active, count, error));
  perform(UE, data);
  perform(GNB1, about_ue("gnb.Suspend"));
}

static void print_held(void) {
  require(queued == 1, "gNB1 has sent other than one message");
  n1n2_value* pdu = make("ngap.Pdu");
  const uint8_t* wire = NULL;
  size_t size = 0;
  const char* summary = NULL;
  must(n1n2_get_octets(queue[0].input, "bytes", &wire, &size, error));
  must(n1n2_decode(pdu, wire, size, 0, error));
  must(n1n2_describe(pdu, "", N1N2_ONE_LINE, &summary, error));
  printf("held back: %s\n", summary);
  n1n2_value_free(pdu);
}

// Shows the UPF a packet for each session. One is active if the packet goes into a tunnel that gNB2
// has open, and the UE has its bearer.
static bool just_these_are_active(const uint8_t* wanted, size_t count) {
  bool as_wanted = true;
  printf("active at gNB2:");
  for (int id = 1; id <= LAST_SESSION; ++id) {
    n1n2_value* packet = make("upf.DownlinkData");
    set_text(packet, "ue_address", sessions[id].ue_address);
    give(UPF, packet);
    const bool active = sessions[id].reaches_gnb2 && sessions[id].has_bearer;
    if (active) printf(" %d", id);
    if (active != (memchr(wanted, id, count) != NULL)) as_wanted = false;
  }
  printf("\n");
  return as_wanted;
}

int main(int argc, char** argv) {
  static const uint8_t active[] = {2, 4, 5, 6};
  static const uint8_t wanted[] = {1, 2, 3, 4};
  error = n1n2_error_new();
  output = make("fsm.Output");
  start_core(argc > 1 ? argv[1] : "activate_first");
  start_radio();
  bring_up();
  suspend_at_gnb1(active, sizeof active);

  give(UE, camp_on(GNB2, wanted, sizeof wanted));
  settle_holding(GNB1);
  print_held();
  settle_holding(NODE_END);
  const bool as_wanted = just_these_are_active(wanted, sizeof wanted);

  while (queued > 0) n1n2_value_free(queue[--queued].input);
  for (Node node = UE; node < NODE_END; ++node) n1n2_machine_free(machines[node]);
  n1n2_value_free(output);
  n1n2_error_free(error);
  return as_wanted ? 0 : 1;
}
