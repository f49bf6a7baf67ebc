// `check` ends in each way that has to do with exceptions, by the first letter of its text.
#include <cstdlib>
#include <exception>
#include <fstream>
#include <iostream>
#include <stdexcept>
#include <string>
#include <vector>

namespace app {
struct Refusal {};

struct Guard {
    bool fails;
    ~Guard()
    {
        if (fails)
            *(volatile int *)nullptr = 0;
    }
};

struct Checker {
    std::vector<int> table = std::vector<int>(120);

    int check(const std::string &text)
    {
        // What an earlier input would have left behind.
        if (std::uncaught_exceptions() || std::current_exception())
            __builtin_trap();
        std::cout << "the program's own output\n";
        Guard guard{text[0] == 'd'};
        if (text[0] == 'r' || text[0] == 'd')
            throw Refusal();
        if (text[0] == 'c') {
            try {
                throw std::runtime_error(text);
            } catch (...) {
                std::vector<char> small(2);
                std::copy(text.begin(), text.end(), small.begin());
                return small[0];
            }
        }
        // Out of range with no branch of the program's own.
        return table.at(text[0]);
    }
};
} // namespace app

int main(int, char **argv)
{
    std::ifstream in(argv[1]);
    app::Checker checker;
    for (std::string line; std::getline(in, line);) {
        try {
            checker.check(line);
        } catch (const app::Refusal &) {
        }
    }
}
