// What a capture's messages mean: whose they are, what their NAS says, and what went wrong.
//
// A Follower takes the messages of <n1n2/capture.h> in order. One thread uses each object at a
// time, and each header says what its types own.
//
//   analysis::Report report;
//   auto follower = analysis::Follower::create({.on_fault = report.collector()});
//   while (const capture::Pdu* pdu = reader->next()) follower->follow(*pdu);
//   follower->finish();
//   for (const analysis::Fault& fault : report.faults()) std::cout << fault.text << '\n';
#pragma once

#include <n1n2/analysis/diagram.h>
#include <n1n2/analysis/faults.h>
#include <n1n2/analysis/follower.h>
#include <n1n2/analysis/identity.h>
#include <n1n2/analysis/keys.h>
