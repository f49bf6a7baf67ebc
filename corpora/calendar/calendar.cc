// Reads lines such as `weekly standup mon,wed`, and prints how often each event comes in a year.
#include <algorithm>
#include <array>
#include <fstream>
#include <functional>
#include <iostream>
#include <map>
#include <memory>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

namespace calendar {

struct SyntaxError : std::runtime_error {
    using std::runtime_error::runtime_error;
};

class Rule {
  public:
    virtual ~Rule() = default;
    virtual void parse(const std::string &text) = 0;
    virtual int per_year() const = 0;
};

class Weekly : public Rule {
    std::vector<int> days = std::vector<int>(7);
    size_t count = 0;

  public:
    // Planted: a day may be named twice, so there can be more than seven.
    void parse(const std::string &text) override
    {
        static const std::array<std::string, 7> names{{"mon", "tue", "wed", "thu", "fri", "sat", "sun"}};
        std::istringstream list(text);
        for (std::string name; std::getline(list, name, ',');) {
            auto found = std::find(names.begin(), names.end(), name);
            if (found == names.end())
                throw SyntaxError("no such day: " + name);
            days[count++] = static_cast<int>(found - names.begin());
        }
    }

    int per_year() const override { return 52 * static_cast<int>(count); }
};

class Monthly : public Rule {
    int day = 1;

  public:
    // Planted: std::stoi throws what main does not catch.
    void parse(const std::string &text) override
    {
        if (text.empty() || text.find_first_not_of("0123456789") != std::string::npos)
            throw SyntaxError("not a number: " + text);
        day = std::stoi(text);
    }

    int per_year() const override { return day <= 28 ? 12 : day <= 30 ? 11 : day == 31 ? 7 : 0; }
};

template <typename Kind> std::unique_ptr<Rule> make()
{
    return std::unique_ptr<Rule>(new Kind);
}

std::unique_ptr<Rule> rule_of(const std::string &kind, const std::string &detail)
{
    static const std::map<std::string, std::function<std::unique_ptr<Rule>()>> makers{{"weekly", make<Weekly>},
                                                                                      {"monthly", make<Monthly>}};
    auto maker = makers.find(kind);
    if (maker == makers.end())
        throw SyntaxError("no such rule: " + kind);
    auto rule = maker->second();
    rule->parse(detail);
    return rule;
}

} // namespace calendar

int main(int argc, char **argv)
{
    std::ifstream in(argc == 2 ? argv[1] : "");
    if (!in) {
        std::cerr << "usage: calendar FILE\n";
        return 2;
    }
    std::map<std::string, std::unique_ptr<calendar::Rule>> events;
    for (std::string kind, name, detail; in >> kind >> name && std::getline(in >> std::ws, detail);) {
        try {
            events[name] = calendar::rule_of(kind, detail);
        } catch (const calendar::SyntaxError &error) {
            std::cerr << error.what() << '\n';
        }
    }
    for (const auto &event : events)
        std::cout << event.first << ": " << event.second->per_year() << '\n';
}
