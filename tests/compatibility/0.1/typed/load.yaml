plmn: 999-70
tac: 7
slice: 2-00a001
dnn: lab
gnbs: 2

ues: 3
supi: "999700000000001"
k: 000102030405060708090a0b0c0d0e0f
opc: 0x101112131415161718191a1b1c1d1e1f

rate: 1e3
arrivals: even
timeout: 5m
patience: 1m30s
dwell: 10ms
mix:
  - {weight: 4, steps: [registration, session, idle]}

ue: {t3511: 2s}
gnb: {id: 100, n3_address: {ipv4: 127.0.0.1}}
