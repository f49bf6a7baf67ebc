// The bytes in the standard library's types, for trace.c. It is compiled with the flags of the test.
#include <algorithm>
#include <istream>
#include <string>
#include <vector>
#if __cplusplus >= 201703L
#include <string_view>
#endif

enum look { STRING = 7, VIEW, VECTOR, INPUT };

template <class Bytes> static size_t copy_of(const void *object, char *to, size_t room)
{
    const Bytes &bytes = *static_cast<const Bytes *>(object);
    size_t size = std::min<size_t>(bytes.size(), room);
    std::copy(bytes.begin(), bytes.begin() + size, to);
    return size;
}

static size_t rest_of(const std::istream &stream, char *to, size_t room)
{
    std::streambuf *buffer = stream.rdbuf();
    std::streampos start = buffer ? buffer->pubseekoff(0, std::ios::cur, std::ios::in) : std::streampos(-1);
    if (start == std::streampos(-1))
        return 0;
    std::streamsize size = buffer->sgetn(to, static_cast<std::streamsize>(room));
    buffer->pubseekpos(start, std::ios::in);
    return static_cast<size_t>(size);
}

extern "C" size_t carve_trace_read(int look, const void *object, char *to, size_t room)
{
    switch (look) {
    case STRING:
        return copy_of<std::string>(object, to, room);
#if __cplusplus >= 201703L
    case VIEW:
        return copy_of<std::string_view>(object, to, room);
#endif
    case VECTOR:
        return copy_of<std::vector<char> >(object, to, room);
    case INPUT:
        return rest_of(*static_cast<const std::istream *>(object), to, room);
    default:
        return 0;
    }
}
