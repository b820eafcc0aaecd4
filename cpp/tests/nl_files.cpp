// Seeded damage to .nl files. Each must be refused with its place, or give functions that can be evaluated.
// Under the sanitizers, that also shows that nothing is read or written out of bounds.
#include <gtest/gtest.h>

#include <array>
#include <cstdint>
#include <cstdlib>
#include <sstream>
#include <string>

#include "draws.hpp"
#include "socmpcc/expression/evaluator.hpp"
#include "socmpcc/nl/file.hpp"

namespace socmpcc::tests {
namespace {

const std::string kHeader =
    "3 1 1 0\n 3 3 1 1 0\n 2 1 0 1\n 0 0\n 3 3 3\n 0 0 0 1\n 0 0 0 0 0\n 4 1\n 0 0\n 2 0 0 0 0\n";

// Every segment and every kind of operator. A comma ends a record, and a number with a point is real.
const std::string kBody =
    "S 0 1 $tag , 1 7 , S 5 1 $scale , 2 0.5 , V 3 1 0 , 0 2.0 , o 41 , v 1 , V 4 0 0 , o 2 , v 3 , v 2 , "
    "C 0 , o 54 , 3 , v 4 , o 5 , v 0 , n 3.0 , o 35 , o 29 , v 0 , s 1 , o 43 , v 0 , l 2 , "
    "C 1 , o 64 , 2 , n -1.0 , n 0.5 , n 2.0 , v 1 , C 2 , o 11 , 2 , o 57 , v 2 , n 1.0 , o 55 , v 3 , v 0 , "
    "O 0 1 , o 3 , o 6 , v 4 , v 1 , o 48 , v 0 , o 16 , v 2 , d 1 , 0 1.0 , x 2 , 0 0.5 , 2 1.5 , "
    "r , '0 -1.0 1.0 , '5 3 2 , '4 2.0 , b , '3 , '0 0.0 4.0 , '1 9.0 , k 2 , 2 , 3 , "
    "J 0 2 , 0 1.0 , 1 0.0 , J 1 2 , 0 -1.0 , 2 3.0 , G 0 1 , 2 1.0 ,";

template <class Number>
void append_bytes(std::string& file, Number number) {
    file.append(reinterpret_cast<const char*>(&number), sizeof(number));
}

std::string sound_file(bool binary) {
    std::string file = (binary ? "b" : "g") + kHeader, previous;
    std::istringstream words(kBody);
    for (std::string word; words >> word; previous = word) {
        const bool is_number = word[0] == '-' || std::isdigit(word[0]) != 0;
        const std::string text = word.substr(word[0] == '$' || word[0] == '\'' ? 1 : 0);
        if (!binary) {
            file += word == "," ? "\n" : text + (std::isalpha(word[0]) != 0 ? "" : " ");
        } else if (!is_number) {
            if (word[0] == '$') append_bytes(file, static_cast<std::int32_t>(text.size()));
            if (word != ",") file += text;
        } else if (word.find('.') != std::string::npos) {
            append_bytes(file, std::stod(word));
        } else if (previous == "s") {
            append_bytes(file, static_cast<std::int16_t>(std::stoi(word)));
        } else {
            append_bytes(file, static_cast<std::int32_t>(std::stoi(word)));
        }
    }
    return file;
}

void damage(std::string& file, Draws& draws) {
    const std::array<const char*, 10> words{"-1",  "2147483647", "-2147483648",      "99999999999", "1e999",
                                            "inf", "\r",         "\xff\xff\xff\x7f", "\no54\n0\n",  "\nV3 0 0\n"};
    const auto size = static_cast<Index>(file.size());
    const std::size_t at = draws.below(size), length = 1 + draws.below(12);
    switch (draws.below(7)) {
        case 0:
            file[at] = static_cast<char>(draws.below(256));
            break;
        case 1:
            file.erase(at, length);
            break;
        case 2:
            file.insert(at, file.substr(draws.below(size), 4 * length));
            break;
        case 3:
            file.replace(at, draws.below(3), words[draws.below(words.size())]);
            break;
        case 4:
            file[at] = static_cast<char>(file[at] + draws.below(7) - 3);
            break;
        default:  // another digit, which mostly leaves a file that can be read
            if (const auto digit = file.find_first_of("0123456789", at); digit != std::string::npos) {
                file[digit] = static_cast<char>('0' + draws.below(10));
            }
    }
}

// Whether the file is read. Its copy has no spare byte at the end.
bool reads(const std::string& content) {
    const std::vector<char> exact(content.begin(), content.end());
    Graph graph;
    nl::File file;
    try {
        file = nl::read_file({exact.data(), exact.size()}, graph);
    } catch (const nl::Unreadable& error) {
        const std::string place = std::string(error.what()).substr(0, 5);
        EXPECT_TRUE(place == "line " || place == "byte ") << error.what();
        return false;
    }
    const std::size_t n = file.variables.size(), m = file.rows.size();
    EXPECT_TRUE(file.start.size() == n && file.bounds.upper.size() == n);
    EXPECT_TRUE(file.partners.size() == m && file.ranges.upper.size() == m);
    for (const int variable : file.partners) EXPECT_LT(variable, static_cast<int>(n));
    for (const int variable : file.integers) EXPECT_LT(static_cast<std::size_t>(variable), n);
    EXPECT_LT(graph.size(), 10 * static_cast<Index>(content.size()));

    file.rows.insert(file.rows.end(), file.objectives.begin(), file.objectives.end());
    const Tape tape(graph, file.rows, file.variables, {}, nullptr);
    const std::vector<double> x(n, 0.7), weights(file.rows.size(), 1.0);
    std::vector<double> values(file.rows.size()), jacobian(n * file.rows.size()), hessian(n * n);
    Evaluator evaluator(tape);
    evaluator.values(x.data(), values.data());
    evaluator.jacobian(x.data(), jacobian.data());
    evaluator.hessian(x.data(), weights.data(), hessian.data());
    return true;
}

TEST(NlFile, IsRefusedIfCutAnywhere) {
    for (const bool binary : {false, true}) {
        const std::string file = sound_file(binary);
        EXPECT_TRUE(reads(file));
        for (std::size_t length = 0; length < file.size(); ++length) EXPECT_FALSE(reads(file.substr(0, length)));
    }
}

// SOCMPCC_FUZZ_ROUNDS asks for a longer run.
TEST(NlFile, SurvivesDamage) {
    const char* asked = std::getenv("SOCMPCC_FUZZ_ROUNDS");
    const int rounds = asked != nullptr ? std::stoi(asked) : 20000;
    const std::array<std::string, 2> sound{sound_file(false), sound_file(true)};
    Draws draws;
    int read = 0;
    for (int round = 0; round < rounds; ++round) {
        std::string file = sound[round % 2];
        for (int count = 1 + draws.below(3); count > 0; --count) damage(file, draws);
        read += reads(file) ? 1 : 0;
    }
    // Both outcomes are common, or the test would say little about one.
    EXPECT_GT(read, rounds / 50);
    EXPECT_LT(read, rounds / 2);
}

}  // namespace
}  // namespace socmpcc::tests
