#include "socmpcc/nl/scanner.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdint>
#include <cstring>
#include <locale>
#include <sstream>

namespace socmpcc::nl {
namespace {

bool is_blank(char c) { return c == ' ' || c == '\t'; }
bool ends_field(char c) { return is_blank(c) || c == '\n' || c == '\r' || c == '#'; }

template <class Number>
bool convert(std::string_view text, Number& number) {
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
    return error == std::errc() && end == text.data() + text.size();
}

// Not strtod, whose decimal point is the locale's.
bool convert_real(std::string_view text, double& number) {
    if (text.size() > 1 && text[0] == '+' && text[1] != '-') text.remove_prefix(1);
#ifdef __cpp_lib_to_chars
    return convert(text, number);
#else
    const bool negative = text[0] == '-';
    if (const auto rest = text.substr(negative ? 1 : 0); rest == "Infinity" || rest == "inf" || rest == "Inf") {
        number = negative ? -kInfinity : kInfinity;
        return true;
    }
    std::istringstream stream{std::string(text)};
    stream.imbue(std::locale::classic());
    return stream >> number && stream.eof();
#endif
}

}  // namespace

std::string quoted(std::string_view text) {
    constexpr std::size_t kLongest = 40;
    std::string shown(text.substr(0, kLongest));
    std::replace_if(shown.begin(), shown.end(), [](char c) { return c < ' ' || c > '~'; }, '?');
    return "'" + shown + (text.size() > kLongest ? "...'" : "'");
}

Scanner::Scanner(std::string_view content) : content_(content) {
    if (content_.substr(0, 3) == "\xEF\xBB\xBF") at_ = 3;  // the mark that some editors put before UTF-8
}

void Scanner::turn_binary(bool swapped) {
    binary_ = true;
    swapped_ = swapped;
}

void Scanner::fail(const std::string& reason) const {
    const Index line = line_ - (record_ended_ ? 1 : 0);
    throw Unreadable((binary_ ? "byte " + std::to_string(at_) : "line " + std::to_string(line)) + ": " + reason);
}

void Scanner::fail_on(std::string_view found, const char* expected) const {
    fail(std::string("expected ") + expected + ", but found " + (found.empty() ? "nothing" : nl::quoted(found)));
}

void Scanner::need(std::size_t bytes) const {
    if (content_.size() - at_ < bytes) fail("the file ends too early");
}

bool Scanner::has_record() {
    while (!binary_ && !has_field()) {
        if (content_.find_first_of("\r\n", at_) == std::string_view::npos) return false;
        end_record();
    }
    return at_ < content_.size();
}

bool Scanner::has_field() {
    record_ended_ = false;
    while (at_ < content_.size() && is_blank(content_[at_])) ++at_;
    return at_ < content_.size() && !ends_field(content_[at_]);
}

void Scanner::end_record() {
    if (binary_) return;
    if (has_field()) fail_on(field(""), "the end of the line");
    while (at_ < content_.size() && !at_line_end()) ++at_;
    // Otherwise a file that is cut within its last number would state another problem.
    if (at_ == content_.size()) fail("the file ends within this line, so it may be cut short. If not, end the line");
    at_ += content_.substr(at_, 2) == "\r\n" ? 2 : 1;
    ++line_;
    record_ended_ = true;
}

std::string_view Scanner::field(const char* expected) {
    if (record_ended_) has_record();
    if (!has_field()) {
        need(1);
        fail_on("", expected);
    }
    const std::size_t start = at_;
    while (at_ < content_.size() && !ends_field(content_[at_])) ++at_;
    return content_.substr(start, at_ - start);
}

template <class Number>
Number Scanner::raw() {
    need(sizeof(Number));
    std::array<char, sizeof(Number)> bytes{};
    std::memcpy(bytes.data(), content_.data() + at_, bytes.size());
    if (swapped_) std::reverse(bytes.begin(), bytes.end());
    at_ += bytes.size();
    Number number{};
    std::memcpy(&number, bytes.data(), bytes.size());
    return number;
}

char Scanner::letter() {
    if (!has_record()) fail("the file ends too early");
    return content_[at_++];
}

int Scanner::integer() {
    if (binary_) return raw<std::int32_t>();
    const auto text = field("a whole number");
    int number = 0;
    if (!convert(text, number)) fail_on(text, "a whole number below 2147483648");
    return number;
}

int Scanner::short_integer() { return binary_ ? raw<std::int16_t>() : integer(); }

double Scanner::real() {
    double number = 0;
    if (binary_) {
        number = raw<double>();
    } else if (const auto text = field("a number"); !convert_real(text, number)) {
        fail_on(text, "a number");
    }
    if (std::isnan(number)) fail_on("NaN", "a number");
    return number;
}

std::string Scanner::name() {
    if (!binary_) return std::string(field("a name"));
    const auto length = static_cast<std::size_t>(count("letters"));
    at_ += length;
    return std::string(content_.substr(at_ - length, length));
}

int Scanner::index(Index end, const char* of) {
    const int number = integer();
    if (number < 0 || number >= end) {
        fail(std::string("there is no ") + of + " " + std::to_string(number) + ": the file declares " +
             std::to_string(end) + ", counted from 0");
    }
    return number;
}

int Scanner::count(const char* of) {
    const int number = integer();
    const std::size_t left = content_.size() - at_;
    if (number < 0 || static_cast<std::size_t>(number) > left) {
        fail("the file declares " + std::to_string(number) + " " + of +
             (number < 0 ? "" : ", but ends after " + std::to_string(left) + " more bytes"));
    }
    return number;
}

}  // namespace socmpcc::nl
