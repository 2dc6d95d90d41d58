#include <random>

#include <gmock/gmock.h>

#include "packets.h"
#include "support/process.h"
#include "support/tshark.h"

namespace n1n2::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

Lines hex_only(Lines messages) {
  for (std::string& line : messages) line.erase(0, line.rfind(' ') + 1);
  return messages;
}

TEST(Hex, AMessageIsTakenAsPeoplePasteIt) {
  const char* from_wireshark = R"(/* Frame (3 bytes) */
static const unsigned char pkt1[3] = {
0x7e, 0x00, /* ~. */

// more
0x0a /* . */
};
)";
  for (const char* text : {
           "7e000a",
           "7E000A\n",
           "  7e 00\t0a  \r\n",
           "7e:00:0a",
           "7e-00-0A",
           "0x7e000a",
           "0x7E 0X00 0xa",
           "7e00 0a",
           "7e\u00a000\u00a00a",
           "\"7e000a\",",
           "[0x7e, 0x00, 0x0a]",
           "\ufeff7e000a",
           "7e000a # ff",
           "7e000a// ff",
           "7e /* ff */ 00 /**/ 0a",
           "/* ff\n ff */ 7e000a",
           "{0x7e, 0x00, 0x0a}",
           "uint8_t face[3] = {0x7e,0x0,0xa};",
           "std::array<uint8_t, 3> pdu{{0x7e, 0x00, 0x0a}};",
           from_wireshark,
           "char pdu[] =\n{\n  0x7e, 0x00,\n  0x0a,\n};",
           "0x7e, 0x00,\n0x0a,\n",
           "\"\\x7e\\x00\" \\\n\"\\x0a\"",
           "7e00 \\\n0a",
           "0000   7e 00 0a",
           "0000   7e 00 0a                                          ~..",
           "\t0x0000:  7e00 0a                                  ~..",
       }) {
    const Found found = read_all(text);
    EXPECT_THAT(hex_only(found.messages), ElementsAre("7e000a")) << text;
    EXPECT_THAT(found.problems, IsEmpty()) << text;
  }
}

TEST(Hex, DataThatLooksLikeAnOffsetStaysData) {
  EXPECT_THAT(
      hex_only(read_all("0000 0003 0000\n0000 00 03\n00000000\n00:00:00\n0015  00 33").messages),
      ElementsAre("000000030000", "00000003", "00000000", "000000", "00150033"));
}

TEST(Hex, MessagesKeepTheirLineNumbers) {
  EXPECT_THAT(
      read_all("# two dumps\r\n\r\n0000  01 02\r\n0002  03\r\n0000  04\r\n05\r\n"
               "{0x06,\r\n0x07}\r\n0809,\r\n0a")
          .messages,
      ElementsAre("3 hex 010203", "5 hex 04", "6 hex 05", "7 hex 0607", "9 hex 0809", "10 hex 0a"));
}

// Their text columns hold what looks like hex, comments and braces.
TEST(Hex, DumpsOfEveryLengthFromRealToolsAreRead) {
  const Data contents = "ab cd /* ef {01 #2 34 // 5678 9abc";
  std::vector<tshark::Message> frames;
  Lines expected;
  for (std::size_t size = 1; size <= contents.size(); ++size) {
    const Data part = contents.substr(0, size);
    frames.push_back({"data", {part.begin(), part.end()}});
    expected.push_back(hex(part));
  }
  for (const Lines& tool :
       {Lines{"xxd"}, Lines{"xxd", "-g1", "-c8", "-u"}, Lines{"xxd", "-i", "-n", "pdu"},
        Lines{"hexdump", "-C"}, Lines{"od", "-Ax", "-tx1"}}) {
    std::string text;
    for (const std::string& each : expected) text += run(tool, binary(each)).out;
    const Found found = read_all(text);
    EXPECT_EQ(hex_only(found.messages), expected) << text;
    EXPECT_THAT(found.problems, IsEmpty()) << text;
  }

  const Found found =
      read_all(tshark::output(tshark::Capture(frames).path(), {"-x", "--hexdump", "frames"}));
  for (std::string& each : expected) each.insert(0, "000c00046461746100000000");
  EXPECT_EQ(hex_only(found.messages), expected);
}

TEST(Hex, ABadLineIsNamedAndDoesNotStopTheRest) {
  const std::pair<const char*, const char*> cases[] = {
      {"7e00g3", "line 2: 'g' at column 5 is not a hex digit"},
      {"7e \x1b", "line 2: byte 0x1b at column 4 is not a hex digit"},
      {"7e 004", "line 2: an odd number of hex digits starts at column 4"},
      {"7e 0x", "line 2: hex digits are missing at column 6"},
      {"-----", "line 2: there are no hex digits"},
      {"fgBD==", "line 2: 'g' at column 2 is not a hex digit"},
      {"{\"frame\": 1}", "line 2: 'r' at column 4 is not a hex digit"},
      {"{10, 20}", "line 2: the number at column 2 lacks 0x, and may be decimal"},
      {"{0x01}, 0x02", "line 2: the number at column 9 follows the end of the array"},
      {"{0x01,\n0xzz,\n0x03}", "line 3: 'z' at column 3 is not a hex digit"},
      {"{0x01, 0x02,", "line 2: the array is not closed"},
      {"0010  01 02", "line 2: the dump's offset is 16 after 0 bytes"},
      {"0000  01 02\n0020  03\n0021  04", "line 3: the dump's offset is 32 after 2 bytes"},
      {"0000  01 0z\n0010  03", "line 2: 'z' at column 11 is not a hex digit"},
      {"0000  01  02 03 04",
       "line 2: the text at column 11 is too long to be the dump's last column"},
      {"0000  00\n*\n0020  00", "line 3: the dump leaves out repeated rows; make it with -v"}};
  for (const auto& [text, problem] : cases) {
    const Found found = read_all(std::string("aa\n") + text + "\nbb\n");
    EXPECT_THAT(hex_only(found.messages), ElementsAre("aa", "bb")) << text;
    EXPECT_THAT(found.problems, ElementsAre(std::string("bad, ") + problem)) << text;
  }
  EXPECT_THAT(read_all("aa\n/* bb\ncc").problems,
              ElementsAre("bad, line 2: the comment is not closed"));
}

TEST(Hex, RandomPunctuationDoesNotHideALaterMessage) {
  const Lines pieces = {"0000", "0x", "7e", "1",  " ", "  ", ":",  ",",
                        "{",    "}",  "\\", "/*", "*", "#",  "\n", "] ="};
  std::mt19937 random(1);
  for (int round = 0; round < 3000; ++round) {
    std::string text;
    for (int piece = 0; piece < 10; ++piece) text += pieces[random() % pieces.size()];
    const Lines messages = hex_only(read_all(text + "\n/**/\n\nabcdef12ab").messages);
    ASSERT_TRUE(!messages.empty() && messages.back() == "abcdef12ab") << text;
  }
}

TEST(Hex, SizesAreLimited) {
  const std::string largest(2 * capture::max_pdu_bytes, 'a');
  const Found found = read_all(largest + "\n" + largest + "aa\n" +
                               std::string(capture::LineReader::max_line_bytes + 1, 'a') + "\nbb");
  EXPECT_TRUE(hex_only(found.messages) == Lines({largest, "bb"}));
  EXPECT_THAT(found.problems,
              ElementsAre("bad, line 2: the message is over the limit of 1048576 bytes",
                          "bad, line 3: longer than the limit of 8388608 bytes"));
}

TEST(Lines, Utf16FromPowerShellBecomesUtf8) {
  for (const auto unit : {little, big}) {
    Data file;
    for (const char16_t code : std::u16string(u"\ufeff7e0043\r\n# \u010a\u20ac\U0001f4f6\r\n")) {
      file += unit(code, 2);
    }
    EXPECT_THAT(read_all(file).messages, ElementsAre("1 hex 7e0043"));
    auto input = capture::Input::of(file + unit(0xd800, 2) + "x");
    capture::LineReader lines(input, {});
    EXPECT_EQ(lines.next(), "7e0043");
    EXPECT_EQ(lines.next(), "# \u010a\u20ac\U0001f4f6");
    EXPECT_EQ(lines.next(), "\ufffd\ufffd");
    EXPECT_EQ(lines.next(), std::nullopt);
  }
}

TEST(Lines, HalfALineFromCutGzipDataIsNotAMessage) {
  const Data packed = run({"gzip"}, "aa\nbb").out;
  const Found found = read_all(packed.substr(0, packed.size() - 4));
  EXPECT_THAT(found.messages, ElementsAre("1 hex aa"));
  EXPECT_THAT(found.problems,
              ElementsAre(HasSubstr("unreadable, line 2: the gzip data is cut short")));
}

}  // namespace
}  // namespace n1n2::test
