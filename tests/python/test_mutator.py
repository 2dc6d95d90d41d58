from support import COMPLETE, Case

import n1n2
from n1n2 import ngap

# UE Context Release Command for the AMF ID 9.
COMMAND = bytes.fromhex("0029000e000002007200024009000f40018a")


class Mutate(Case):
    def test_a_seed_gives_one_mutant_and_it_decodes(self):
        mutants = [n1n2.mutate(ngap.Pdu, COMPLETE, seed=seed) for seed in range(50)]
        self.assertEqual(n1n2.mutate(ngap.Pdu, bytearray(COMPLETE), seed=7), mutants[7])
        self.assertNotIn(COMPLETE, mutants)
        self.assertGreater(len(set(mutants)), 40)
        self.assertGreater(len({type(ngap.decode(it, allow_missing=True)) for it in mutants}), 1)

    def test_the_options_arrive(self):
        options = {"mutations": "omit", "max_mutations": 1, "keep": ["amf_ue_ngap_id"]}
        for seed in range(10):
            mutant = n1n2.mutate(ngap.Pdu, COMPLETE, seed=seed, **options)
            ids = ngap.ue_ids_of(ngap.decode(mutant, allow_missing=True))
            self.assertEqual(tuple(ids), (7, None))

    def test_a_donor_gives_a_value(self):
        mutant = n1n2.mutate(ngap.Pdu, COMPLETE, seed=1, donor=COMMAND, max_mutations=1)
        self.assertEqual(ngap.decode(mutant).amf_ue_ngap_id, 9)

    def test_bad_arguments(self):
        with self.assertRaisesRegex(n1n2.Error, "did you mean"):
            n1n2.mutate(ngap.Pdu, COMPLETE, seed=1, mutations="chnage")
        with self.assertRaises(n1n2.Error) as raised:
            n1n2.mutate(ngap.Pdu, COMPLETE[:-1], seed=1)
        self.assertEqual(raised.exception.code, "truncated")
        with self.assertRaisesRegex(n1n2.Error, "max_mutations"):
            n1n2.mutate(ngap.Pdu, COMPLETE, seed=1, max_mutations=0)
        with self.assertRaises(n1n2.ArgumentError):
            n1n2.mutate("ngap", COMPLETE, seed=1)
        with self.assertRaises(n1n2.ArgumentError):
            n1n2.mutate(ngap.Pdu, COMPLETE, seed=1, keep="cause")
