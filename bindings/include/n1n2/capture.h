// Messages in files: packet captures and hex text, read as a stream, and captures written.
//
// The library moves bytes and decodes none of them. It opens files and pipes, never a socket or
// a live interface. What a reader yields is borrowed until its next call. One thread uses
// an input, a reader or a writer at a time, and they share no state. See docs/captures.md.
//
//   auto input = capture::Input::open("trace.pcapng.gz");
//   if (!input) return report(input.error());
//   auto reader = capture::is_capture(*input) ? capture::read_capture(*input, on_problem)
//                                             : capture::read_hex(*input, on_problem);
//   while (const capture::Pdu* pdu = reader->next()) use(pdu->protocol, pdu->bytes);
#pragma once

#include <n1n2/capture/input.h>
#include <n1n2/capture/output_file.h>
#include <n1n2/capture/pdu.h>
#include <n1n2/capture/reader.h>
#include <n1n2/capture/writer.h>
