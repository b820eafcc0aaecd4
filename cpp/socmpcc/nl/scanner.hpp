// The fields of an .nl file, in its text or its binary form. Every failure says where in the file it happened.
#pragma once

#include <stdexcept>
#include <string>
#include <string_view>

#include "socmpcc/types.hpp"

namespace socmpcc::nl {

// The file is damaged, or asks for something that the solver does not do.
class Unreadable : public std::invalid_argument {
public:
    using std::invalid_argument::invalid_argument;
};

// A record is a line of the text form. The binary form has the same fields, with nothing between them.
class Scanner {
public:
    explicit Scanner(std::string_view content);

    // What follows is binary, and `swapped` if it has the other byte order than this machine.
    void turn_binary(bool swapped);
    // Whether another record follows. Blank lines do not count.
    bool has_record();
    // Whether this line of text has another field.
    bool has_field();
    void end_record();

    char letter();
    int integer();
    int short_integer();
    double real();
    std::string name();
    // An integer from 0 to `end` - 1.
    int index(Index end, const char* of);
    // A number of things that are still to come in the file. Each takes a byte at least, which bounds the memory.
    int count(const char* of);

    [[noreturn]] void fail(const std::string& reason) const;

private:
    bool at_line_end() const { return content_[at_] == '\n' || content_[at_] == '\r'; }
    void need(std::size_t bytes) const;
    std::string_view field(const char* expected);
    [[noreturn]] void fail_on(std::string_view found, const char* expected) const;
    template <class Number>
    Number raw();

    std::string_view content_;
    std::size_t at_ = 0;
    Index line_ = 1;
    bool binary_ = false, swapped_ = false, record_ended_ = false;
};

// Text from the file, made short and printable for a message.
std::string quoted(std::string_view text);

}  // namespace socmpcc::nl
