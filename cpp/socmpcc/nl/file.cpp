#include "socmpcc/nl/file.hpp"

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <string>

#include "socmpcc/nl/expressions.hpp"

namespace socmpcc::nl {
namespace {

// The rows or the objectives. The file gives each one's two parts in separate segments.
struct Functions {
    const char* noun;
    Nodes nonlinear{}, linear{};
    Index missing_terms = 0;  // of the linear parts, by the header's count
};

class FileReader {
public:
    FileReader(std::string_view content, Graph& graph)
        : size_(static_cast<Index>(content.size())), scanner_(content), graph_(graph) {}

    File read() {
        header();
        while (scanner_.has_record()) segment(scanner_.letter());
        file_.rows = whole(rows_);
        file_.objectives = whole(objectives_);
        if (file_.bounds.lower.size() != file_.variables.size()) fail_without("the bounds (segment b)");
        if (file_.ranges.lower.size() != file_.rows.size()) fail_without("the constraints' limits (segment r)");
        return std::move(file_);
    }

private:
    using Line = std::array<Index, 6>;

    Index variables() const { return static_cast<Index>(file_.variables.size()); }
    Index rows() const { return static_cast<Index>(rows_.nonlinear.size()); }

    // A line of the header. Later versions of the format have added numbers at the ends.
    Line header_line(std::size_t needed) {
        Line numbers{};
        for (std::size_t k = 0; k < needed || scanner_.has_field(); ++k) {
            const int number = scanner_.integer();
            if (number < 0) scanner_.fail("a size in the header is negative");
            if (k < numbers.size()) numbers[k] = number;
        }
        scanner_.end_record();
        return numbers;
    }

    // Each thing that is declared takes a byte at least, so the file's length bounds what is allocated.
    std::size_t declared(Index count, const char* of) const {
        if (count > size_) {
            scanner_.fail("the file declares " + std::to_string(count) + " " + of + ", but has only " +
                          std::to_string(size_) + " bytes");
        }
        return static_cast<std::size_t>(count);
    }

    // Whether the file is binary.
    bool first_line() {
        const char form = scanner_.letter();
        if (form != 'g' && form != 'b') {
            scanner_.fail("an .nl file starts with 'g' or 'b', but this one with " + nl::quoted({&form, 1}));
        }
        const int count = scanner_.has_field() ? scanner_.count("options") : 0;
        for (int k = 0; k < count; ++k) file_.options.push_back(scanner_.has_field() ? scanner_.integer() : 0);
        if (scanner_.has_field()) file_.bound_tolerance = scanner_.real();
        while (scanner_.has_field()) scanner_.real();
        scanner_.end_record();
        return form == 'b';
    }

    void header() {
        const bool binary = first_line();
        const Line sizes = header_line(3);
        if (sizes[5] > 0) scanner_.fail("logical constraints are not supported");
        file_.start.assign(declared(sizes[0], "variables"), kNaN);
        rows_.nonlinear.assign(declared(sizes[1], "constraints"), kUnread);
        objectives_.nonlinear.assign(declared(sizes[2], "objectives"), kUnread);
        for (Functions* functions : {&rows_, &objectives_}) functions->linear = functions->nonlinear;
        file_.maximised.resize(sizes[2]);
        for (Index j = 0; j < sizes[0]; ++j) file_.variables.push_back(graph_.symbol());

        header_line(2);  // the nonlinear rows, and the pairs
        header_line(2);  // the network rows, which are read as any others
        const Line nonlinear = header_line(2);
        const Index arithmetic = header_line(2)[2];
        if (binary && arithmetic > 2) scanner_.fail("the file's numbers are not in the IEEE format");
        find_integers(nonlinear, header_line(2));
        const Line terms = header_line(2);
        rows_.missing_terms = terms[0];
        objectives_.missing_terms = terms[1];
        header_line(2);  // the lengths of names
        const Line defined = header_line(5);
        const Index count = defined[0] + defined[1] + defined[2] + defined[3] + defined[4];
        named_ = file_.variables;
        named_.resize(named_.size() + declared(count, "defined variables"), kUnread);
        if (binary) scanner_.turn_binary(arithmetic != 0 && arithmetic != native_arithmetic());
    }

    // The header's code for this machine: 1 if the lowest byte of a number comes first, otherwise 2.
    static int native_arithmetic() {
        const std::uint16_t one = 1;
        char first = 0;
        std::memcpy(&first, &one, 1);
        return first == 1 ? 1 : 2;
    }

    // The variables that are nonlinear in both rows and objectives come first, then those in rows, then those in
    // objectives, then the linear ones. The integers are the last of each group.
    void find_integers(const Line& nonlinear, const Line& discrete) {
        const std::array<Index, 4> ends{nonlinear[2], nonlinear[0], std::max(nonlinear[0], nonlinear[1]), variables()};
        const std::array<Index, 4> counts{discrete[2], discrete[3], discrete[4], discrete[0] + discrete[1]};
        for (std::size_t group = 0; group < ends.size(); ++group) {
            if (counts[group] > 0 && (counts[group] > ends[group] || ends[group] > variables())) {
                scanner_.fail("the number of integers does not fit the numbers of variables");
            }
            for (Index j = ends[group] - counts[group]; j < ends[group]; ++j) {
                file_.integers.push_back(static_cast<int>(j));
            }
        }
    }

    void segment(char kind) {
        switch (kind) {
            case 'C':
                return nonlinear_part(rows_);
            case 'O':
                return nonlinear_part(objectives_);
            case 'J':
                return linear_part(rows_);
            case 'G':
                return linear_part(objectives_);
            case 'V':
                return defined_variable();
            case 'b':
                return limits(file_.bounds, variables());
            case 'r':
                file_.partners.assign(rows(), -1);
                file_.partner_sides.assign(rows(), 0);
                return limits(file_.ranges, rows());
            case 'x':
                return starts(variables(), "variable", file_.start.data());
            case 'd':
                return starts(rows(), "constraint", nullptr);
            case 'k':
                return column_lengths();
            case 'S':
                return suffix();
            case 'F':
                for (int k = 0; k < 3; ++k) scanner_.integer();
                scanner_.fail("the external function " + nl::quoted(scanner_.name()) + " is not supported");
            case 'L':
                scanner_.fail("logical constraints are not supported");
            default:
                scanner_.fail("expected the letter of a segment, but found " + nl::quoted({&kind, 1}));
        }
    }

    // The index that follows, of a part that must not have been read yet.
    int unread(const Nodes& parts, const char* noun) {
        const int index = scanner_.index(static_cast<Index>(parts.size()), noun);
        if (parts[index] != kUnread) scanner_.fail(noun + (" " + std::to_string(index)) + " is stated twice");
        return index;
    }

    void nonlinear_part(Functions& functions) {
        const int index = unread(functions.nonlinear, functions.noun);
        if (&functions == &objectives_) file_.maximised[index] = scanner_.index(2, "sense");
        scanner_.end_record();
        functions.nonlinear[index] = expressions_.expression();
    }

    void linear_part(Functions& functions) {
        const int index = unread(functions.linear, functions.noun), terms = scanner_.count("terms");
        scanner_.end_record();
        functions.linear[index] = expressions_.linear(terms);
        functions.missing_terms -= terms;
    }

    void defined_variable() {
        const int index = unread(named_, "variable"), terms = scanner_.count("terms");
        scanner_.integer();  // where it is used
        scanner_.end_record();
        const Node linear = expressions_.linear(terms);
        named_[index] = graph_.apply(Op::Add, expressions_.expression(), linear);
    }

    void limits(Limits& limits, Index count) {
        if (!limits.lower.empty()) scanner_.fail("these limits are stated twice");
        scanner_.end_record();
        for (Index i = 0; i < count; ++i) {
            const char kind = scanner_.letter();
            double lower = -kInfinity, upper = kInfinity;
            if (kind == '0' || kind == '2' || kind == '4') lower = scanner_.real();
            if (kind == '0' || kind == '1') upper = scanner_.real();
            if (kind == '4') upper = lower;
            if (kind == '5' && &limits == &file_.ranges) {
                pair(i);
            } else if (kind < '0' || kind > '4') {
                scanner_.fail("expected a kind of limit, but found " + nl::quoted({&kind, 1}));
            }
            scanner_.end_record();
            limits.lower.push_back(lower);
            limits.upper.push_back(upper);
        }
    }

    void pair(Index row) {
        file_.partner_sides[row] = scanner_.index((kLowerSide | kUpperSide) + 1, "kind of pair");
        const int partner = scanner_.integer();  // the one index of the format that counts from 1
        if (partner < 1 || partner > variables()) {
            scanner_.fail("a pair names variable " + std::to_string(partner) + ", but they are counted from 1 to " +
                          std::to_string(variables()));
        }
        file_.partners[row] = partner - 1;
    }

    void starts(Index size, const char* noun, double* kept) {
        const int count = scanner_.count("starting values");
        scanner_.end_record();
        for (int k = 0; k < count; ++k) {
            const int index = scanner_.index(size, noun);
            const double value = scanner_.real();
            if (std::isinf(value)) scanner_.fail("a starting value is infinite");
            scanner_.end_record();
            if (kept != nullptr) kept[index] = value;
        }
    }

    // The graph finds the Jacobian's pattern by itself.
    void column_lengths() {
        const int count = scanner_.count("column lengths");
        scanner_.end_record();
        for (int k = 0; k < count; ++k) {
            scanner_.integer();
            scanner_.end_record();
        }
    }

    // Suffixes are advice to a solver, but for those that state special ordered sets.
    void suffix() {
        constexpr int kReal = 4;
        const int kind = scanner_.integer(), count = scanner_.count("values of a suffix");
        const std::string name = scanner_.name();
        scanner_.end_record();
        const std::array<Index, 4> sizes{variables(), rows(), static_cast<Index>(file_.maximised.size()), 1};
        const std::array<const char*, 4> nouns{"variable", "constraint", "objective", "problem"};
        for (int k = 0; k < count; ++k) {
            scanner_.index(sizes[kind & 3], nouns[kind & 3]);
            const double value = (kind & kReal) != 0 ? scanner_.real() : scanner_.integer();
            if (value != 0 && (name == "sosno" || name == "sos")) {
                scanner_.fail("special ordered sets (the suffix " + name + ") are not supported");
            }
            scanner_.end_record();
        }
    }

    [[noreturn]] void fail_without(const std::string& what) const { scanner_.fail("the file ends without " + what); }

    Nodes whole(const Functions& functions) {
        Nodes sums = functions.nonlinear;
        for (std::size_t i = 0; i < sums.size(); ++i) {
            if (sums[i] == kUnread) fail_without(functions.noun + (" " + std::to_string(i)));
            if (functions.linear[i] != kUnread) sums[i] = graph_.apply(Op::Add, sums[i], functions.linear[i]);
        }
        if (functions.missing_terms > 0) {
            fail_without(std::to_string(functions.missing_terms) + " of the " + functions.noun + "s' linear terms");
        }
        return sums;
    }

    Index size_;
    Scanner scanner_;
    Graph& graph_;
    File file_;
    Nodes named_;  // what an index of a variable stands for
    ExpressionReader expressions_{scanner_, graph_, named_};
    Functions rows_{"constraint"}, objectives_{"objective"};
};

}  // namespace

File read_file(std::string_view content, Graph& graph) { return FileReader(content, graph).read(); }

}  // namespace socmpcc::nl
