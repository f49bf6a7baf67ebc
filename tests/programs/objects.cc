// One function for each way in which C++ holds or passes a value. Each reads its own line of objects.txt.
#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <functional>
#include <iostream>
#include <map>
#include <memory>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>
#if __cplusplus >= 202002L
#include <span>
#include <string_view>
#endif

// Each aborts on a value of 40 bytes that ends in "!", and on "!" alone, but only if size and text agree.
#define CHECK(data, size)                                                                                              \
    if (((size) == 40 || (size) == 1) && (data)[(size)-1] == '!')                                                      \
    abort()

namespace shop {
struct Item {
    virtual ~Item() {}
    virtual int weigh() const = 0;
};

class Box : public Item {
    std::string label;

  public:
    explicit Box(const std::string &text) : label(text) {}
    int weigh() const override
    {
        CHECK(label, label.size());
        return (int)strlen(label.c_str());
    }
};

int through_pointer(const std::shared_ptr<Item> &item)
{
    return item->weigh();
}

int short_text(const std::string &text)
{
    std::string copy = text + "";
    CHECK(copy, copy.size());
    return text.capacity() >= text.size();
}

// It appends to and frees what the unit has made.
std::string long_text(std::string text)
{
    CHECK(text, text.size());
    text += " and a good deal more than there was room for";
    return text;
}

int c_text(const char *text, const std::string &owner)
{
    if (text != owner.data())
        return *(volatile int *)nullptr;
    CHECK(text, strlen(text));
    return 0;
}

int bytes(std::vector<unsigned char> &data)
{
    CHECK(data, data.size());
    data.push_back(0);
    return (int)data.size();
}

int in_map(const std::map<int, std::string> &table)
{
    const std::string &found = table.at(2);
    CHECK(found, found.size());
    return found[0];
}

int overloaded(int number)
{
    return number > 4000;
}

int overloaded(const char *text)
{
    return text[0] == 'x';
}

template <typename T> T twice(T value)
{
    return value > 0 ? value + value : value;
}

int guarded(const std::string &text)
{
    static std::vector<std::string> seen{"first"};
    thread_local std::string last = "none";
    seen.push_back(last);
    last = text;
    return (int)seen.size();
}

int next_line(std::istream &in)
{
    std::string line;
    std::getline(in, line);
    CHECK(line, line.size());
    return (int)line.size();
}

int next_word(std::istream &in)
{
    std::string word;
    in >> word;
    CHECK(word, word.size());
    return (int)word.size();
}

int from_cin()
{
    std::string line;
    std::getline(std::cin, line);
    CHECK(line, line.size());
    std::cout << "chatter " << line << std::endl;
    return (int)line.size();
}

#if __cplusplus >= 202002L
int viewed(std::string_view text)
{
    CHECK(text, text.size());
    return 0;
}

int spanned(std::span<const unsigned char> data)
{
    CHECK(data, data.size());
    return 0;
}
#endif
} // namespace shop

static std::string greeting = std::string("made by a static ") + "constructor";

int main(int argc, char **argv)
{
    using namespace shop;
    if (argc > 2)
        std::ios::sync_with_stdio(false);
    std::ifstream in(argv[1]);
    auto line = [&in] {
        std::string text;
        std::getline(in, text);
        return text;
    };
    through_pointer(std::make_shared<Box>(line()));
    short_text(line());
    long_text(line());
    std::string text = line();
    c_text(text.c_str(), text);
    text = line();
    std::vector<unsigned char> data(text.begin(), text.end());
    bytes(data);
    in_map({{1, "fixed"}, {2, line()}});
    overloaded(twice(std::stoi(line())) + twice(1.5) > 0);
    overloaded(line().c_str());
    guarded(line());
    guarded(greeting);
    std::istringstream words(line());
    words >> text;
    next_word(words);
    std::string seen = line();
    text = line();
    std::vector<unsigned char> more(text.begin(), text.end());
#if __cplusplus >= 202002L
    viewed(seen);
    spanned(more);
#endif
    next_line(in);
    std::getline(std::cin, text);
    from_cin();
    std::sort(data.begin(), data.end(), [&text](char a, char b) { return text.empty() ? a > b : a < b; });
}
