ngap: {address: 127.0.0.1:38412, sctp: automatic}
shards: 2

amf:
  guami: {plmn: 999-70, amf_region_id: 2, amf_set_id: 1}
  slices: [1, {sst: 2, sd: 0x00a001}]
  ciphering: [nea2, nea0]
  integrity: nia2
  strategy: Activate-First
  t3512: 1h
  max_ues: 1_000
smf:
  data_networks:
    - {dnn: lab, first_address: 10.45.0.2, address_count: 200, dns_servers: [192.0.2.53]}

subscribers:
  - supi: "999700000000001"
    k: 000102030405060708090a0b0c0d0e0f
    opc: 10 11 12 13 14 15 16 17 18 19 1A 1B 1C 1D 1E 1F
subscribers_file: subscribers.csv

state_directory: state
limits: {gnbs: 16, overload_after: 2 minutes}
log: {level: info, format: json, lines_per_second: 0}
